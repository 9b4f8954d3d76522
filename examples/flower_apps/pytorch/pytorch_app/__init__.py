"""A small CNN with BatchNorm, with federated and central evaluation."""
