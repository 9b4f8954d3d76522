"""Logistic regression, on data whose centre differs from node to node."""

import numpy as np

FEATURES = 500
TRUTH = np.linspace(-1, 1, FEATURES)


def initial_model():
    return [np.zeros(FEATURES), np.zeros(1)]


def load_data(partition_id, num_partitions):
    """A node's training and test sets."""
    rng = np.random.default_rng(partition_id)
    x = rng.normal(partition_id / num_partitions - 0.5, 1, (250 + 10 * (partition_id % 5), FEATURES))
    y = (x @ TRUTH > 0).astype(float)
    return (x[50:], y[50:]), (x[:50], y[:50])


def gradient(model, x, y):
    weights, bias = model
    errors = (1 + np.tanh((x @ weights + bias) / 2)) / 2 - y
    return [x.T @ errors / len(y), errors.mean(keepdims=True)]


def test(model, x, y):
    weights, bias = model
    logits = x @ weights + bias
    return float(np.mean(np.logaddexp(0, logits) - y * logits)), float(np.mean((logits > 0) == y))
