"""Who works when: the queue of events, the two controllers, and the policies."""
