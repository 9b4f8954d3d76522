"""The ground halves that take updates as they come, beside plain loops over their rules."""

from dataclasses import dataclass

import numpy as np
import pytest

import fedltsat
from fedltsat.strategies.coordinator import Coordinator
from fedltsat.strategies.registry import BUILT_IN, needs_barrier, needs_single_updates

FLEET = 6
SAMPLES = np.array([5, 40, 0, 12, 30, 9])
FIRST = np.array([0.3, -1.0, 2.0])


def train(satellite, y):
    return 0.7 * y + np.sin(satellite + np.arange(3))


def visits(seed):
    """Who comes into view together. Each hands over its last result, and takes the model away."""
    random = np.random.default_rng(seed)
    return [random.permutation(FLEET)[: random.integers(1, 4)].tolist() for _ in range(60)]


def ours(strategy, groups, samples=SAMPLES):
    strategy.satellites = FLEET
    ground = Coordinator(strategy, FIRST)
    taken = dict.fromkeys(range(FLEET), (FIRST, 0))
    for number, group in enumerate(groups):
        sent = np.array([taken[i][0] for i in group])
        trained = np.array([train(i, y) for i, y in zip(group, sent, strict=True)])
        staleness = [ground.version - taken[i][1] for i in group]
        ground.absorb(number, fedltsat.Updates(group, trained, samples[group], staleness, sent))
        taken |= dict.fromkeys(group, (ground.configure(number, group)[1], ground.version))
        yield ground.model()


def plain(rule, groups):
    w, changes = FIRST, 0
    taken = dict.fromkeys(range(FLEET), (FIRST, 0))
    for group in groups:
        for i in group:
            y, then = taken[i]
            if (new := rule(w, i, train(i, y), y, changes - then)) is not None:
                w, changes = new, changes + 1
        taken |= dict.fromkeys(group, (w, changes))
        yield w


@pytest.mark.parametrize("seed", range(3))
def test_fedasync_follows_its_rule(seed):
    expected = plain(lambda w, i, x, y, tau: w + 0.4 * (1 + tau) ** -0.8 * (x - w), visits(seed))
    np.testing.assert_allclose(list(ours(fedltsat.FedAsync(0.4, 0.8), visits(seed))), list(expected), rtol=1e-12)


@pytest.mark.parametrize("size", [1, 2, 5])
def test_fedbuff_follows_its_rule(size):
    buffer = []

    def rule(w, i, x, y, tau):
        buffer.append((x - y) / np.sqrt(1 + tau))
        return w + 0.9 / size * sum(buffer.pop() for _ in range(size)) if len(buffer) == size else None

    got = ours(fedltsat.FedBuff(size, 0.9), visits(size))
    np.testing.assert_allclose(list(got), list(plain(rule, visits(size))), rtol=1e-12)


@pytest.mark.parametrize(("samples", "opening"), [(np.full(FLEET, 7), []), (SAMPLES, [list(range(FLEET))])])
def test_fedsat_follows_its_rule_with_equal_shares_or_once_it_knows_them(samples, opening):
    previous, groups = dict.fromkeys(range(FLEET), FIRST), opening + visits(0)

    def rule(w, i, x, y, tau):
        w, previous[i] = w + samples[i] / samples.sum() * (x - previous[i]), x
        return w

    np.testing.assert_allclose(list(ours(fedltsat.FedSat(), groups, samples)), list(plain(rule, groups)), rtol=1e-11)


def test_fedsat_shares_out_the_weight_of_a_retired_satellite():
    strategy = fedltsat.FedSat()
    strategy.satellites = 3
    ground = Coordinator(strategy, np.zeros(1))
    ground.absorb(1, fedltsat.Updates([0, 1, 2], np.array([[1.0], [5.0], [100.0]]), np.array([1, 3, 50])))
    ground.retire(2)
    assert ground.model() == pytest.approx([(1 + 15) / 4])


@dataclass
class OwnGround(fedltsat.FedLT):
    def absorb(self, updates):
        super().absorb(updates)


@dataclass
class Promising(OwnGround):
    needs_barrier = False
    needs_single_updates = False


def test_a_promise_about_the_ground_half_is_not_inherited_by_a_class_that_rewrites_it():
    able = {name for name, kind in BUILT_IN.items() if not needs_barrier(kind)}
    assert able == {"fedlt", "led", "fedsat", "fedasync", "fedbuff"}
    assert [needs_barrier(kind) for kind in (OwnGround, Promising)] == [True, False]
    strategies = fedltsat.FedLT(), fedltsat.FedLT(aggregate="median"), fedltsat.FedProx(), OwnGround(), Promising()
    assert [needs_single_updates(strategy) for strategy in strategies] == [False, True, False, True, False]
