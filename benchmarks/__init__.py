"""The product beside its peers, in one run on one machine. `make bench` runs them all."""
