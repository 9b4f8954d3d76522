"""Logistic regression on Flower's older API, with NumPyClient and server_fn."""
