"""The satellite: its ClientApp, its local solvers, and state that survives a restart."""
