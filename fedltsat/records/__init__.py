"""The run folder: written, read back, and drawn as a report."""
