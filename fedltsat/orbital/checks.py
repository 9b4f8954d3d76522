"""Fitting a mission's settings to each other and to its sky. All is said before anything flies."""

import numpy as np

from fedltsat.errors import InputError, listing, log
from fedltsat.files.times import iso
from fedltsat.orbital.bodies import Ints
from fedltsat.orbital.network.capacity import MIN_PIECE_MS
from fedltsat.orbital.network.contact_plan import ContactPlan, OrbitContactPlan
from fedltsat.orbital.network.window import Outlook, Window
from fedltsat.orbital.schedule.failures import misses_to_retire
from fedltsat.orbital.schedule.policies import make_policy
from fedltsat.orbital.spacecraft.power import FleetPower
from fedltsat.orbital.spacecraft.radio import Rates
from fedltsat.settings import Settings, Value


def check_mission(settings: Settings, plan: ContactPlan) -> None:
    """All that does not depend on the model."""
    _check_schedule(settings, len(plan.satellites))
    make_policy(settings)
    if not isinstance(plan, OrbitContactPlan):
        _refuse_what_needs_orbits(settings, plan)
    elif settings.schedule.relay_hops and len(plan.satellites) > 1:
        _warn_of_missing_crosslinks(settings, plan, next(iter(Outlook(plan, settings))))
    if not settings.power.battery_wh and settings.power != type(settings.power)():
        log.warning("power.battery-wh is not set, so there is no battery, and the other keys of power do nothing.")


def check_work(settings: Settings, plan: ContactPlan, train_ms: Ints) -> None:
    """Whether the satellites have the time and the power for their training."""
    deadline = settings.schedule.deadline_seconds
    if deadline is not None and 1000 * deadline <= train_ms.min():
        training = f"training, {train_ms.min() / 1000:g} s" if settings.computer.gflops else "schedule.train-seconds"
        raise InputError(f"schedule.deadline-seconds must be longer than {training}.")
    if settings.power.battery_wh:
        for key, watts in (("computer.watts", settings.computer.watts), ("radio.watts", settings.radio.watts)):
            if watts is None:
                log.warning(f"{key} is not set, so that part draws nothing from the battery.")
        FleetPower(plan.satellites, settings, plan.start_ms).check(train_ms, MIN_PIECE_MS)


def mission_defaults(settings: Settings, plan: ContactPlan) -> dict[str, Value]:
    """The settings that follow from the sky and the radio, for a run to write down."""
    return {
        "constellation.start": iso(plan.start_ms),
        "faults.retire-after": settings.faults.retire_after or misses_to_retire(settings.radio.loss),
    }


def _check_schedule(settings: Settings, flying: int) -> None:
    schedule = settings.schedule
    if schedule.mode == "sync":
        if schedule.cohort_of(flying) > flying:
            raise InputError(
                f"schedule.cohort is {schedule.cohort}, but only {flying} satellites can take part. Lower it."
            )
        for key, value in (("concurrency", schedule.concurrency), ("fresh-updates", schedule.fresh_updates)):
            if value:
                log.warning(f"schedule.{key} does nothing unless schedule.mode is async.")
    elif schedule.deadline_seconds is not None:
        raise InputError("schedule.deadline-seconds ends a synchronous round, and in async no one waits. Unset it.")
    elif settings.uplink.sum_in_orbit:
        raise InputError("uplink.sum-in-orbit makes relays wait for each other, so it needs schedule.mode=sync.")
    elif schedule.policy == "all" and (schedule.concurrency or flying) < flying:
        raise InputError("schedule.policy=all leaves no one out, so it cannot keep to schedule.concurrency.")
    if not schedule.relay_hops:
        for key, on in (
            ("schedule.relay", schedule.relay == "grid"),
            ("uplink.sum-in-orbit", settings.uplink.sum_in_orbit),
        ):
            if on:
                log.warning(f"{key} does nothing, since schedule.relay-hops is 0.")


def _refuse_what_needs_orbits(settings: Settings, plan: ContactPlan) -> None:
    needs = {
        "schedule.relay=grid": settings.schedule.relay == "grid",
        "power.battery-wh": settings.power.battery_wh is not None,
        "A dvb-s2 rate": Rates.of(settings.radio, plan.stations).depend_on_range,
    }
    for what, wanted in needs.items():
        if wanted:
            raise InputError(f"{what} needs the satellites' positions, and a contact plan has none. Give orbits.")


def _warn_of_missing_crosslinks(settings: Settings, plan: ContactPlan, window: Window) -> None:
    topology, count = window.topology, len(plan.satellites)
    in_planes = sum(map(len, plan.planes))
    if 2 * in_planes < count:
        log.warning(
            f"{count - in_planes} of {count} satellites share a plane with no other, so they have no relay."
            " constellation.planes lists rings by hand."
        )
    linked = topology.ahead >= 0
    if blind := [number for number, plane in enumerate(plan.planes, 1) if not linked[plane].any()]:
        which = "any plane" if len(blind) == len(plan.planes) else f"plane {listing(blind)}"
        log.warning(
            f"There is no relay within {which}: the Earth stands between neighbours."
            " That takes more satellites in a plane, or a higher orbit."
        )
    elif blocked := sum(int((~linked[plane]).sum()) for plane in plan.planes if len(plane) > 2):
        log.warning(f"The Earth blocks {blocked} of the {in_planes} links within planes, so relay stops at those gaps.")
    if closed := int(np.isinf(topology.hop_ms(topology.light_ahead_ms[linked], 1)).sum()):
        log.warning(f"radio.relay-rate does not close at the range of {closed} links within planes, so they are off.")
    if settings.schedule.relay == "grid":
        _warn_of_missing_grid(plan, window)


def _warn_of_missing_grid(plan: ContactPlan, window: Window) -> None:
    joined = {satellite for links in window.topology.grid for satellite in (*links.west.tolist(), *links.east.tolist())}
    paired = {plane for pair in plan.plane_pairs for plane in pair}
    alone = [at + 1 for at in range(len(plan.planes)) if at not in paired]
    unseen = [at + 1 for at in sorted(paired) if joined.isdisjoint(plan.planes[at])]
    if alone or not plan.planes:
        which = f"plane {listing(alone)} cannot" if paired else "no two planes can"
        log.warning(
            f"schedule.relay=grid: {which} be paired, for want of a like plane alongside that flies the same way."
        )
    if unseen:
        log.warning(
            f"schedule.relay=grid: plane {listing(unseen)} never sees a neighbouring plane"
            " below schedule.relay-max-latitude, so it has no link to one."
        )
