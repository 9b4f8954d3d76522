"""When each satellite could get a model and deliver its update, if it had every link to itself."""

from typing import NamedTuple

import numpy as np

from fedltsat.orbital.bodies import Floats, Ints
from fedltsat.orbital.network.topology import Topology
from fedltsat.orbital.network.window import Window

# A large grid is forecast over fewer hops than it may use, so that its table has at most about this many cells.
MOST_CELLS = 2_000_000

# For each satellite: a gateway, and how long a model and an update take between the two. And the hops between them.
_Column = tuple[Ints, Floats, int]


class Forecast(NamedTuple):
    reached_ms: Floats
    delivered_ms: Floats


class Forecaster:
    """For one window, messages of the usual sizes, and relays to keep away from. Links between planes count as on."""

    def __init__(self, window: Window, model_bytes: int, update_bytes: int, avoided: frozenset[int]) -> None:
        self.window, self.model_bytes, self.update_bytes, self.avoided = window, model_bytes, update_bytes, avoided
        # A row for each gateway that a satellite may have, and a column for each satellite.
        self._gateways, (self._down_ms, self._up_ms) = _gateways(window.topology, (model_bytes, update_bytes), avoided)
        self._light_ms = window.light_ms[self._gateways]

    def __call__(self, start_ms: float, train_ms: Ints, charged_ms: Floats | None) -> Forecast:
        """For a model that sets out at `start_ms`. No satellite ends its training before `charged_ms`."""
        window, gateways = self.window, self._gateways
        everyone = np.arange(gateways.shape[1])
        at_gateway = window.to_space.finish_ms(everyone, np.array(float(start_ms)), window.light_ms, self.model_bytes)
        reached = (at_gateway[gateways] + self._down_ms).min(axis=0)
        trained = reached + train_ms if charged_ms is None else np.maximum(reached + train_ms, charged_ms)
        delivered = window.to_ground.finish_ms(gateways, trained + self._up_ms, self._light_ms, self.update_bytes)
        return Forecast(reached, delivered.min(axis=0))


def _gateways(topology: Topology, sizes: tuple[int, int], avoided: frozenset[int]) -> tuple[Ints, Floats]:
    """Goes across the planes and then along one, for all satellites at once."""
    count, most_hops = len(topology.ahead), topology.most_hops
    usable = np.append(~np.isin(np.arange(count), list(avoided)), False)  # The last entry answers for -1.
    directions = [
        (np.where(usable[neighbours], neighbours, -1), np.stack([topology.hop_ms(light_ms, size) for size in sizes]))
        for neighbours, light_ms in topology.directions()
    ]
    columns: list[_Column] = [(np.arange(count), np.zeros((2, count)), 0)]
    if topology.grid:
        most_hops = min(most_hops, max(2, int((MOST_CELLS / count / 2) ** 0.5)))
    for pair in (directions[2:], directions[:2]):
        columns += [found for start in columns for way in pair for found in _walk(start, *way, most_hops)]
    gateways, travel_ms = np.stack([column[0] for column in columns]), np.stack([column[1] for column in columns], 1)
    return _without_repeats(gateways, travel_ms) if topology.grid else (gateways, travel_ms)


def _walk(start: _Column, neighbours: Ints, hop_ms: Floats, most_hops: int) -> list[_Column]:
    (here, travel_ms, hops), columns = start, []
    for hop in range(hops + 1, most_hops + 1):
        onward = (neighbours[here] >= 0) & (neighbours[here] != start[0])
        travel_ms = np.where(onward, travel_ms + hop_ms[:, here], np.inf)
        if np.isinf(travel_ms).all():
            break
        here = np.where(onward, neighbours[here], here)
        columns.append((here, travel_ms, hop))
    return columns


def _without_repeats(gateways: Ints, travel_ms: Floats) -> tuple[Ints, Floats]:
    """Only the quickest way to each gateway."""
    order = np.lexsort((travel_ms[0], gateways), axis=0)
    gateways, travel_ms = np.take_along_axis(gateways, order, 0), np.take_along_axis(travel_ms, order[None], 1)
    travel_ms[:, np.diff(gateways, axis=0, prepend=-1) == 0] = np.inf
    order = np.argsort(travel_ms[0], axis=0, kind="stable")[: np.isfinite(travel_ms[0]).sum(axis=0).max()]
    return np.take_along_axis(gateways, order, 0), np.take_along_axis(travel_ms, order[None], 1)
