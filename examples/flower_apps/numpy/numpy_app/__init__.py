"""Logistic regression in NumPy, whose nodes keep their momentum from round to round."""
