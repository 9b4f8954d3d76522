"""The algorithms as plain loops over their listings, with none of the product's code."""

from collections import defaultdict

import numpy as np

from tests.support import rows


def make_data(path, satellites=12, samples=30, features=6):
    random = np.random.default_rng(5)
    a = random.standard_normal((satellites, samples, features))
    b = np.sign(a @ random.standard_normal(features) + random.logistic(size=(satellites, samples)))
    np.savez(path, features=a, labels=b)
    return Problem(a, b, epsilon=6)


class Problem:
    def __init__(self, a, b, epsilon):
        self.a, self.b, self.N, self.n, self.mu = a, b, len(a), a.shape[2], epsilon / len(a)
        self.optimum = np.zeros(self.n)
        for _ in range(400):
            self.optimum = self.optimum - np.mean([self.gradient(i, self.optimum) for i in range(self.N)], axis=0)

    def gradient(self, i, w):
        a, b = self.a[i], self.b[i]
        return -(a * (b / (1 + np.exp(b * (a @ w))))[:, None]).mean(axis=0) + self.mu * w

    def error(self, x):
        return ((x - self.optimum) ** 2).sum()


def cohorts_of(run):
    """Who took part in each round, by the record of transfers."""
    cohorts = defaultdict(set)
    for row in rows(run.folder / "transfers.csv"):
        if row["direction"] == "up":
            cohorts[int(row["round"])].add(int(row["satellite"]) - 1)
    return [sorted(cohorts[number]) for number in sorted(cohorts)]


def quantiser(levels, low, high):
    delta = (high - low) / levels
    return lambda x: delta * np.floor((x - low) / delta + 0.5) + low


def fedlt(p, cohorts, gamma, rho, compress=lambda x: x, cache=False):
    """Algorithms 1 and 2 of the paper."""
    x, z, heard, c = np.zeros((4, p.N, p.n))
    c_ground = np.zeros(p.n)
    for cohort in cohorts:
        wanted = heard.mean(axis=0) + c_ground
        y = compress(wanted)
        c_ground = (wanted - y) * cache
        for i in cohort:
            w, v = x[i], 2 * y - z[i]
            for _ in range(10):
                w = w - gamma * (p.gradient(i, w) + (w - v) / rho)
            x[i] = w
            z[i] = z[i] + 2 * (x[i] - y)
            heard[i] = compress(z[i] + c[i])
            c[i] = (z[i] + c[i] - heard[i]) * cache
        yield p.error(x)


def fedprox(p, cohorts, gamma, mu=0.0):
    x, y = np.zeros((p.N, p.n)), np.zeros(p.n)
    for cohort in cohorts:
        for i in cohort:
            w = y
            for _ in range(10):
                w = w - gamma * (p.gradient(i, w) + mu * (w - y))
            x[i] = w
        y = x[cohort].mean(axis=0)
        yield p.error(x)


def led(p, cohorts, gamma, beta):
    x, z = np.zeros((2, p.N, p.n))
    for cohort in cohorts:
        y = z.mean(axis=0)
        for i in cohort:
            w = y
            for _ in range(10):
                w = w - gamma * p.gradient(i, w) - beta * (z[i] - y)
            x[i], z[i] = w, z[i] + w - y
        yield p.error(x)


def five_gcs(p, cohorts, gamma, eta, tau):
    local, u = np.zeros((2, p.N, p.n))
    x = np.zeros(p.n)

    def gradient_of_f(i, w):
        return (p.gradient(i, w) - p.mu * w) / p.N

    for cohort in cohorts:
        v = u.sum(axis=0)
        y = (x - eta * v) / (1 + eta * p.mu)
        for i in cohort:
            w = y
            for _ in range(10):
                w = w - gamma * p.N * (gradient_of_f(i, w) + tau * (w - y - u[i] / tau))
            local[i], u[i] = w, gradient_of_f(i, w)
        x = y - eta * p.N / len(cohort) * (u.sum(axis=0) - v)
        yield p.error(local)


def scaffold(p, cohorts, gamma):
    x, c_own = np.zeros((2, p.N, p.n))
    y, c = np.zeros((2, p.n))
    for cohort in cohorts:
        before = c_own.copy()
        for i in cohort:
            w = y
            for _ in range(10):
                w = w - gamma * (p.gradient(i, w) + c - c_own[i])
            x[i], c_own[i] = w, c_own[i] - c + (y - w) / (10 * gamma)
        y, c = x[cohort].mean(axis=0), c + (c_own - before).sum(axis=0) / p.N
        yield p.error(x)


def feddyn(p, cohorts, gamma, alpha):
    x, h_own = np.zeros((2, p.N, p.n))
    y, h = np.zeros((2, p.n))
    for cohort in cohorts:
        for i in cohort:
            w = y
            for _ in range(10):
                w = w - gamma * (p.gradient(i, w) - h_own[i] + alpha * (w - y))
            x[i], h_own[i] = w, h_own[i] - alpha * (w - y)
        h = h - alpha / p.N * (x[cohort] - y).sum(axis=0)
        y = x[cohort].mean(axis=0) - h / alpha
        yield p.error(x)


def q_fedavg(p, cohorts, gamma, q):
    """Li et al. (2020), Algorithm 2. Returns the last model."""
    y = np.zeros(p.n)
    for cohort in cohorts:
        steps, curvature = 0, 0
        for i in cohort:
            w, loss = y, np.log1p(np.exp(-p.b[i] * (p.a[i] @ y))).mean() + p.mu / 2 * y @ y
            for _ in range(10):
                w = w - gamma * p.gradient(i, w)
            change = (y - w) / gamma
            steps, curvature = (
                steps + loss**q * change,
                curvature + q * loss ** (q - 1) * change @ change + loss**q / gamma,
            )
        y = y - steps / curvature
    return y
