"""Flying someone else's Flower app: its ServerApp runs on a grid whose messages cross the constellation."""
