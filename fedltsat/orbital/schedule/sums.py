"""Sums in orbit: updates flow along a tree to one gateway, and each relay adds up what it carries."""

from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass, field

from fedltsat.orbital.network.faults import LOST, Conditions, Miss
from fedltsat.orbital.network.hops import SEVERAL, TO_GROUND, Cargo
from fedltsat.orbital.network.router import Leg
from fedltsat.orbital.network.topology import Path
from fedltsat.orbital.schedule.courier import Courier
from fedltsat.orbital.schedule.exchange import SENDING_TO_GROUND, Exchange
from fedltsat.rng import Purpose

SumSize = Callable[[Collection[int]], int]


@dataclass
class _Load:
    """What a relay holds, since when, and the last thing that it waits for."""

    members: list[Exchange] = field(default_factory=list)
    since_ms: int | None = None
    ready_ms: int = 0

    def add(self, members: list[Exchange], since_ms: int, ready_ms: int) -> None:
        if members:
            self.members += members
            self.since_ms = since_ms if self.since_ms is None else min(self.since_ms, since_ms)
        self.ready_ms = max(self.ready_ms, ready_ms)


def send_sums(
    courier: Courier, exchanges: Iterable[Exchange], sum_size: SumSize, conditions: Conditions
) -> list[list[int]]:
    """Send every update, and return the members of each sum that arrives. A relay waits until all are due."""
    waiting = {}
    for exchange in sorted(exchanges, key=lambda exchange: -exchange.trained_ms):
        exchange.arrived_ms = exchange.trained_ms
        if not exchange.stranded:
            waiting[exchange.satellite] = exchange
    sums = []
    while waiting:
        tree = _plant(courier, waiting, conditions.avoided)
        members = [waiting.pop(satellite) for satellite in tree if satellite in waiting]
        if len(members) > 1:
            sums.append(_gather(courier, tree, members, sum_size, conditions))
        else:
            courier.send_update(members[0] if members else waiting.pop(next(iter(waiting))), conditions)
    return [members for members in sums if members]


def _plant(courier: Courier, waiting: Mapping[int, Exchange], avoided: frozenset[int]) -> dict[int, Path]:
    """A tree around the best gateway of the last to finish: each relay's way from there, with the leaves first."""
    last, size = next(iter(waiting.values())), courier.workload.update_bytes
    tree: dict[int, Path] = {}
    gathered_ms = 0
    # The second try allows for the time that the first tree would take to gather.
    for _ in range(2):
        if not (found := courier.router.gateway(last.satellite, last.trained_ms, size, avoided, gathered_ms)):
            break
        window, way = found
        paths = window.topology.paths(way.satellite, last.trained_ms, size, avoided)
        quickest, tree = {path.satellite: path for path in paths}, {}
        for member in waiting.keys() & quickest.keys():
            branch = [quickest[member]]
            while before := branch[-1].before:
                branch.append(quickest[before.satellite])
            if len(branch) - 1 <= window.topology.most_hops:
                tree |= {path.satellite: path._replace(hops=hops) for hops, path in enumerate(reversed(branch))}
        ends = [waiting[member].trained_ms + tree[member].travel_ms for member in waiting.keys() & tree.keys()]
        gathered_ms = max(ends, default=0)
    if last.satellite not in tree:
        return {}
    return dict(sorted(tree.items(), key=lambda item: (-item[1].hops, item[0])))


def _gather(
    courier: Courier, tree: dict[int, Path], members: list[Exchange], sum_size: SumSize, conditions: Conditions
) -> list[int]:
    router, loads = courier.router, {satellite: _Load() for satellite in tree}
    for member in members:
        loads[member.satellite].add([] if member.miss else [member], member.received_ms, member.trained_ms)
    spare_hops = next(iter(router.outlook)).topology.most_hops - max(path.hops for path in tree.values())
    leg = None
    for satellite, path in tree.items():
        load = loads[satellite]
        carried = sorted(member.satellite for member in load.members)
        size = sum_size(carried) if carried else courier.workload.update_bytes
        cargo = Cargo(carried[0] if len(carried) == 1 else SEVERAL, TO_GROUND, size)
        if path.before and path.link:
            leg = router.relay(Leg([]), load.ready_ms, [(satellite, path.before.satellite, path.link)], cargo)
        else:
            leg = router.to_ground(satellite, load.ready_ms, cargo, conditions.avoided, spare_hops)
        _fly(courier, satellite, load, leg, conditions)
        if leg and path.before:
            loads[path.before.satellite].add(load.members, leg.hops[0].start_ms, leg.hops[-1].end_ms)

    if load.members and courier.faults.lost(Purpose.UPLINK_LOSS, members[0].number, carried[:1]):
        _drop(load, Miss(LOST))
    for member in members:
        member.arrived_ms = leg.hops[-1].end_ms if leg else load.ready_ms
        member.spend(SENDING_TO_GROUND, member.arrived_ms - member.trained_ms, *(leg[1:] if leg else ()))
    return sorted(member.satellite for member in load.members)


def _fly(courier: Courier, satellite: int, load: _Load, leg: Leg | None, conditions: Conditions) -> None:
    if leg is None:  # That says nothing of the members' own contacts, so they may be picked again.
        _drop(load, Miss(LOST, blameless=True))
    elif load.since_ms is None:
        courier.record(leg.hops, ())
    else:
        flown, miss = courier.faults.fly(satellite, leg.hops, {satellite: load.since_ms}, conditions)
        courier.record(leg.hops, flown)
        if miss:
            _drop(load, miss)


def _drop(load: _Load, miss: Miss) -> None:
    for member in load.members:
        member.miss = miss if miss.dead is None else Miss.of_dead(miss.dead, member.satellite)
    load.members = []
