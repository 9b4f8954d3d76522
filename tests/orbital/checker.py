"""Checks transfers against Skyfield and plain bookkeeping. It imports nothing of the package."""

from collections import defaultdict
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from skyfield.api import wgs84

from tests.orbits import skyfield_times

LIGHT_KM_PER_MS, EARTH_KM, GRAZING_KM = 299.792458, 6378.137, 80
SAMPLE_MS = 10_000
# ETSI EN 302 307-1, table 13: Es/N0 in dB, and bits in a symbol.
DVB_S2 = {-2.35: 0.491, -1.24: 0.657, -0.3: 0.79, 1: 0.989, 2.23: 1.189, 3.1: 1.323, 4.03: 1.488, 4.68: 1.588}
DVB_S2 |= {5.18: 1.655, 5.5: 1.78, 6.42: 1.789, 6.62: 1.981, 7.91: 2.229, 8.97: 2.638, 10.21: 2.967, 11.03: 3.166}
DVB_S2 |= {11.61: 3.301, 12.73: 3.704, 13.64: 3.952, 14.28: 4.12, 15.69: 4.398, 16.05: 4.454}


class Transfer(NamedTuple):
    """The ends are names. `owner` is empty for a broadcast or a sum."""

    start: int
    end: int
    owner: str
    direction: str
    sender: str
    receiver: str
    size: int


class Site(NamedTuple):
    latitude: float
    longitude: float
    antennas: int = 1
    mask: float = 10


class Job(NamedTuple):
    """A model that the ground took for a satellite, and when its update counted, if it did."""

    satellite: str
    sent: int
    model_bytes: int
    update_bytes: int
    train_ms: int
    absorbed: int | None


def bits_per_second(rate, range_km):
    """`rate` is a number, or (GHz, EIRP, G/T, baud, loss)."""
    if np.isscalar(rate):
        return np.full(len(range_km), float(rate))
    ghz, eirp, gt, baud, loss = rate
    path = 20 * np.log10(4 * np.pi * range_km * 1e3 * ghz * 1e9 / 299_792_458)
    snr = eirp - path - loss + gt + 228.6 - 10 * np.log10(baud) + 0.01
    return baud * np.array([0, *DVB_S2.values()])[np.searchsorted(list(DVB_S2), snr, "right")]


def check_geometry(transfers, satellites, sites, rates, max_latitude=None):
    """Visibility, line of sight, latitude, the seam, and that the bytes fit. Returns each transfer's spare time.

    `rates` has those of "up", "down" and "relay". Without `max_latitude` no link may join two planes.
    """
    start, end, size = np.array([(t.start, t.end, t.size) for t in transfers]).T
    counts = 2 + (end - start) // SAMPLE_MS
    of, firsts = np.repeat(np.arange(len(start)), counts), np.cumsum(counts) - counts
    times = start[of] + (end - start)[of] * (np.arange(len(of)) - firsts[of]) // (counts[of] - 1)
    names = {name: at for at, name in enumerate([*satellites, *sites])}
    ends = np.array([(names[t.sender], names[t.receiver]) for t in transfers])[of].T
    position, axis, latitude = np.zeros((2, len(of), 3)), np.zeros((2, len(of), 3)), np.zeros((2, len(of)))
    for name, number in names.items():
        side, at = np.nonzero(ends == number)
        if len(at):
            position[side, at], axis[side, at], latitude[side, at] = _whereabouts(
                satellites.get(name) or sites[name], times[at]
            )

    line, ground = position[1] - position[0], ends >= len(satellites)
    range_km, relay = np.linalg.norm(line, axis=1), ~ground.any(axis=0)
    masks = np.array([0] * len(satellites) + [site.mask for site in sites.values()])
    for side, sign, direction in ((0, 1, "down"), (1, -1, "up")):
        at = ground[side]
        assert all(transfers[row].direction == direction for row in np.unique(of[at])), "wrong direction"
        elevation = np.degrees(np.arcsin(sign * (line[at] * axis[side, at]).sum(axis=1) / range_km[at]))
        assert (elevation >= masks[ends[side, at]]).all(), "below the mask"

    along = (-(position[0] * line).sum(axis=1) / range_km**2).clip(0, 1)
    lowest_km = np.linalg.norm(position[0] + along[:, None] * line, axis=1)
    assert (lowest_km[relay] >= EARTH_KM + GRAZING_KM).all(), "no line of sight"
    turned = np.degrees(np.arccos((axis[0] * axis[1]).sum(axis=1).clip(-1, 1)))
    across = relay & (turned > 5)
    assert not across.any() or max_latitude is not None, "between planes"
    assert (np.abs(latitude[:, across]) <= (max_latitude or 0)).all(), "above the polar cut-off"
    assert (turned[across] < 120).all(), "across the seam"

    rate = np.select(
        [ground[1], ground[0], relay], [bits_per_second(rates[k], range_km) for k in ("up", "down", "relay")]
    )
    rate = np.maximum(rate, np.roll(rate, -1))  # Between two samples it is at most that of the better one.
    rate[firsts + counts - 1] = 0
    mean_rate = np.add.reduceat(rate, firsts) / (counts - 1)
    assert mean_rate.all(), "the link does not close"
    return end - start - 8000 * size / mean_rate - np.minimum.reduceat(range_km, firsts) / LIGHT_KM_PER_MS


def _whereabouts(body, times_ms):
    """Position, a direction (a site's zenith or an orbit's normal) and latitude."""
    unique, back = np.unique(times_ms, return_inverse=True)
    times = skyfield_times(unique)
    if isinstance(body, Site):
        here, above = (wgs84.latlon(*body[:2], height).at(times).position.km.T for height in (0, 1000))
        return here[back], (above - here)[back], 0
    state = body.at(times)
    normal = np.cross(state.position.km.T, state.velocity.km_per_s.T)
    normal /= np.linalg.norm(normal, axis=1, keepdims=True)
    return state.position.km.T[back], normal[back], wgs84.latlon_of(state)[0].degrees[back]


def check_bookings(transfers, sites, setup_ms=0):
    """No antenna, radio or crosslink serves two at once, and an antenna has time to turn."""
    busy = defaultdict(list)
    for transfer in transfers:
        ends = {transfer.sender, transfer.receiver}
        for resource in ends if ends & sites.keys() else [frozenset(ends)]:
            busy[resource].append((transfer.start, transfer.end, ends))
    for resource, spells in busy.items():
        edges = sorted(edge for start, end, _ in spells for edge in ((start, 1), (end, -1)))
        most, at_once = sites[resource].antennas if resource in sites else 1, 0
        for _, step in edges:
            at_once += step
            assert at_once <= most, "booked twice"
        if resource in sites and most == 1:
            for before, after in pairwise(sorted(spells)):
                assert before[2] == after[2] or after[0] - before[1] >= setup_ms, "no time to turn"


def check_custody(transfers, jobs, sites, outages):
    """Nothing is sent before it was held, or by a satellite that is down, and what counted did arrive."""
    for t in transfers:
        assert not any(down < t.end and t.start < back for down, back in outages.get(t.sender, ())), "sender is down"
    claimed, in_order = set(), sorted(transfers)
    for satellite in {job.satellite for job in jobs}:
        own = sorted((job for job in jobs if job.satellite == satellite), key=lambda job: job.sent)
        mine = [t for t in in_order if t.owner in (satellite, "") or t.direction == "up"]
        for job, until in zip(own, [*(job.sent for job in own[1:]), np.inf], strict=True):
            during = [t for t in mine if job.sent <= t.start and (t.start < until or not t.owner)]
            down = [t for t in during if t.direction == "down"]
            held = _spread(down, dict.fromkeys(sites, job.sent), job.model_bytes, sites, claimed)
            trained = {satellite: held[satellite] + job.train_ms} if satellite in held else {}
            up = [t for t in during if t.direction == "up" and t.owner in (satellite, "")]
            held = _spread(up, trained, job.update_bytes, sites, claimed)
            assert job.absorbed is None or held.get(None, np.inf) <= job.absorbed, "counted, but never arrived"
    assert claimed == set(transfers), "sent before it was held"


def _spread(transfers, held, size, sites, claimed):
    """When each has the whole message. All stations together receive as None."""
    received = defaultdict(int)
    for t in sorted(transfers, key=lambda t: t.end):
        if held.get(t.sender, np.inf) <= t.start:
            claimed.add(t)
            receiver = None if t.receiver in sites else t.receiver
            received[receiver] += t.size
            if received[receiver] >= size:
                held.setdefault(receiver, t.end)
    return held
