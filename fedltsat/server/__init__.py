"""The ground station: its ServerApp, the round, and checkpoints."""
