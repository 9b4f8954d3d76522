"""Finding passes: screen a coarse grid, then refine only the peaks and the edges.

For each satellite and station, the height above the station's horizon plane and the squared range are as
smooth as the orbit. A polynomial through seven samples of each follows them to under a metre, so refining
costs no further propagation. Elevation itself is not smooth overhead, and is never interpolated.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from fedltsat.orbital.bodies import Floats, GroundStation, Ints, Mask, Passes, Satellite, join_passes
from fedltsat.orbital.geometry.propagation import satellite_positions_km, station_frames
from fedltsat.orbital.geometry.tracks import FIT, PAD, STENCIL, STEP_MS

# Nothing in orbit closes on a station faster than this, so a sample far enough below the mask hides no pass.
MAX_SPEED_KM_PER_MS = 0.012
_SAMPLES_AT_ONCE = 400_000  # Keeps the working arrays in cache.


class Sighting(NamedTuple):
    """Passes within a window, and the positions on the grid that they were found from."""

    passes: Passes
    positions_km: Floats
    failed: Mask  # SGP4 fails for these, and they have no passes.


def find_passes(
    satellites: Sequence[Satellite], stations: Sequence[GroundStation], start_ms: int, end_ms: int
) -> Sighting:
    """Every pass, cut to the window."""
    steps = -(-(end_ms - start_ms) // STEP_MS)
    step_ms = (end_ms - start_ms) / steps
    positions = satellite_positions_km(satellites, start_ms + step_ms * np.arange(-PAD, steps + PAD + 1))
    failed = np.isnan(positions.sum(axis=(1, 2)))
    positions[failed] = np.nan

    frames = station_frames(stations)
    sine_masks = np.sin(np.radians([station.mask_degrees for station in stations]))
    chunk = max(1, _SAMPLES_AT_ONCE // (len(stations) * steps))
    parts = []
    for first in range(0, len(satellites), chunk):
        view = _View(positions[first : first + chunk], *frames, sine_masks)
        pairs, rises, sets, peaks = view.passes(slack_km=MAX_SPEED_KM_PER_MS * step_ms)
        satellite, station = np.divmod(pairs, len(stations))
        rise_ms, set_ms = (start_ms + np.rint((edge - PAD) * step_ms).astype(np.int64) for edge in (rises, sets))
        found = Passes(satellite + first, station, rise_ms, set_ms, np.degrees(np.arcsin(peaks.clip(-1, 1))))
        parts.append(found.take(set_ms > rise_ms))
    return Sighting(join_passes(parts), positions, failed)


class _Curves(NamedTuple):
    """Polynomials in the time since a sample, counted in steps. Each column is one curve."""

    height: Floats
    range_squared: Floats

    def sine(self, time: Floats) -> Floats:
        return np.asarray(_value(self.height, time) / np.sqrt(_value(self.range_squared, time)))

    def turning_point(self, peak: Mask) -> Floats:
        """When the elevation turns, within a step either way."""
        powers = np.arange(len(STENCIL) - 1, 0, -1)[:, None]
        climb, recession = self.height[:-1] * powers, self.range_squared[:-1] * powers

        def before(time: Floats) -> Mask:
            gain = 2 * _value(climb, time) * _value(self.range_squared, time)
            return np.asarray((gain > _value(self.height, time) * _value(recession, time)) == peak)

        return _bisect(before, np.full(len(peak), -1.0), np.full(len(peak), 1.0))


class _View:
    """Some satellites as every station sees them: a row for each pair, and a column for each sample."""

    def __init__(self, positions: Floats, sites: Floats, zeniths: Floats, sine_masks: Floats) -> None:
        samples = positions.shape[2]
        self.height = (zeniths @ positions - (zeniths * sites).sum(axis=1)[:, None]).reshape(-1, samples)
        squares = (positions**2).sum(axis=1, keepdims=True) + (sites**2).sum(axis=1)[:, None]
        self.range_squared = (squares - (2 * sites) @ positions).reshape(-1, samples)
        self.sine = self.height / np.sqrt(self.range_squared)
        self.mask = np.tile(sine_masks, len(positions))
        self.above = self.sine > self.mask[:, None]
        self.first, self.last = PAD, samples - PAD - 1

    def passes(self, slack_km: float) -> tuple[Ints, Floats, Floats, Floats]:
        """Each pass's pair, its rise and set in steps, and the sine of its greatest elevation."""
        pairs, samples, offsets, sines = self._turning_points(slack_km)
        times = samples + offsets
        inside = (times > self.first) & (times < self.last)

        # A turn on the other side of the mask from its sample is a pass, or a gap, that the grid missed.
        hidden = inside & ((sines > self.mask[pairs]) != self.above[pairs, samples])
        seen_pairs, seen = np.nonzero(np.diff(self.above[:, self.first : self.last + 1], axis=1))
        turn, side = offsets[hidden], np.floor(offsets[hidden])
        crossing_pairs = np.concatenate([seen_pairs, pairs[hidden], pairs[hidden]])
        crossings = self._crossings(
            crossing_pairs,
            np.concatenate([seen + self.first, samples[hidden], samples[hidden]]),
            np.concatenate([np.zeros(len(seen)), side, turn]),
            np.concatenate([np.ones(len(seen)), turn, side + 1]),
        )

        opening, closing = np.flatnonzero(self.above[:, self.first]), np.flatnonzero(self.above[:, self.last])
        edge_pairs = np.concatenate([opening, crossing_pairs, closing])
        edges = np.concatenate([np.full(len(opening), self.first), crossings, np.full(len(closing), self.last)])
        edge_sines = np.concatenate(
            [self.sine[opening, self.first], self.mask[crossing_pairs], self.sine[closing, self.last]]
        )
        order = np.lexsort((edges, edge_pairs))
        rises, sets = order[::2], order[1::2]

        peaks = np.maximum(edge_sines[rises], edge_sines[sets])
        high = inside & (sines > self.mask[pairs])
        span = self.sine.shape[1]
        owners = np.searchsorted(edge_pairs[rises] * span + edges[rises], pairs[high] * span + times[high], "right") - 1
        np.maximum.at(peaks, owners, sines[high])
        return edge_pairs[rises], edges[rises], edges[sets], peaks

    def _turning_points(self, slack_km: float) -> tuple[Ints, Ints, Floats, Floats]:
        """Peaks that may clear the mask, and dips that may fall below it."""
        rising = np.diff(self.sine[:, self.first - 1 : self.last + 2], axis=1) > 0
        pairs, before = np.nonzero(rising[:, :-1] != rising[:, 1:])
        peak, samples = rising[pairs, before], before + self.first
        clearance_km = (self.sine[pairs, samples] - self.mask[pairs]) * np.sqrt(self.range_squared[pairs, samples])
        near = np.where(peak, clearance_km > -slack_km, clearance_km > 0)
        pairs, samples = pairs[near], samples[near]
        curves = self._curves(pairs, samples)
        offsets = curves.turning_point(peak[near])
        return pairs, samples, offsets, curves.sine(offsets)

    def _crossings(self, pairs: Ints, samples: Ints, low: Floats, high: Floats) -> Floats:
        curves, mask = self._curves(pairs, samples), self.mask[pairs]
        began_above = curves.sine(low) > mask
        return samples + _bisect(lambda time: (curves.sine(time) > mask) == began_above, low, high)

    def _curves(self, pairs: Ints, samples: Ints) -> _Curves:
        around = pairs * self.sine.shape[1] + samples + STENCIL[:, None]
        return _Curves(FIT @ self.height.take(around), FIT @ self.range_squared.take(around))


def _value(coefficients: Floats, time: Floats) -> Floats:
    total: Floats = coefficients[0].copy()
    for coefficient in coefficients[1:]:
        total *= time
        total += coefficient
    return total


def _bisect(before: Callable[[Floats], Mask], low: Floats, high: Floats) -> Floats:
    """Where `before` turns false, to a millisecond of a step."""
    half = (high - low) / 2
    for _ in range(STEP_MS.bit_length()):
        low = low + half * before(low + half)
        half = half / 2
    return low + half
