"""The mission clock: its events, the controllers that answer them, and the policies that pick satellites."""
