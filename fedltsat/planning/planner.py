"""A plan from end to end: check what was asked, fly it, and write the folder."""

import math
import re
from collections.abc import Sequence
from contextlib import closing, nullcontext
from dataclasses import dataclass
from numbers import Integral
from pathlib import Path
from statistics import fmean
from typing import Any

from fedltsat.errors import InputError, Remarks, listing, log
from fedltsat.files.atomic import write_atomically
from fedltsat.files.table import csv_text
from fedltsat.files.times import iso
from fedltsat.orbital.bodies import GroundStation
from fedltsat.orbital.checks import check_mission, check_work, mission_defaults
from fedltsat.orbital.mission import open_contact_plan, those_who_fly
from fedltsat.orbital.network.contact_plan import ContactPlan
from fedltsat.orbital.network.outages import parse_outages
from fedltsat.orbital.schedule.exchange import ACTIVITIES
from fedltsat.orbital.spacecraft.computer import training_ms
from fedltsat.orbital.starts import start_offsets_ms
from fedltsat.planning.flight import Flight
from fedltsat.planning.limits import LEAST_SAVING, savings_of_doubling, verdict
from fedltsat.planning.messages import Messages
from fedltsat.planning.sky import Sky
from fedltsat.planning.stations import Score, Search, read_candidates
from fedltsat.planning.trials import Trial
from fedltsat.records import folder as files
from fedltsat.records.progress import progress
from fedltsat.records.sky import describe_sky
from fedltsat.records.tables import Tables
from fedltsat.report import write_report
from fedltsat.settings import Settings, changed

# The built-in strategies that take updates one by one.
ASYNCHRONOUS = ("fedlt", "led", "fedsat", "fedasync", "fedbuff")
_RANGES = {
    "weights": (1, 10**10),
    "sweeps": (1, 1000),
    "starts": (1, 1000),
    "add": (0, 100),
    "model_bytes": (1, 10**12),
    "update_bytes": (1, 10**12),
    "jobs": (1, 1024),
}
_COUNT = re.compile(r"(\d{1,3}(?:,\d{3})+|[\d_]+(?:\.\d+)?(?:e\+?\d\d?)?) ?([kKM]?)")


@dataclass(frozen=True)
class Request:
    """The arguments of `fedltsat.plan`."""

    weights: int
    sweeps: int
    starts: int
    candidates: Path | None
    add: int
    model_bytes: int | None
    update_bytes: int | None
    jobs: int | None

    @classmethod
    def of(cls, candidates: str | Path | None, **counts: object) -> "Request":
        if counts["add"] and candidates is None:
            raise InputError("--add picks from further stations, so it needs --candidates FILE.")
        optional = ("model_bytes", "update_bytes", "jobs")
        whole: dict[str, Any] = {
            name: None if given is None and name in optional else _count(name, given) for name, given in counts.items()
        }
        return cls(candidates=None if candidates is None else Path(candidates).expanduser(), **whole)


def _count(name: str, given: Any) -> int:
    """A whole number, also as people write large ones: 11e6, 11M or 11,000,000."""
    (least, most), number = _RANGES[name], given
    if isinstance(given, str) and (match := _COUNT.fullmatch(given.strip())):
        number = round(float(re.sub("[,_]", "", match[1]) or "nan") * {"": 1, "M": 1e6}.get(match[2], 1e3), 3)
    is_whole = number.is_integer() if isinstance(number, float) else isinstance(number, Integral)
    if isinstance(number, bool) or not (is_whole and least <= number <= most):
        flag = name.replace("_", "-")
        raise InputError(f"--{flag} is {given!r}, but must be a whole number from {least} to {most:,}.")
    return int(number)


def make_plan(settings: Settings, request: Request, folder: Path, show_progress: bool) -> None:
    if request.candidates and (folder / files.CANDIDATES).exists():
        raise InputError(f"{folder / files.CANDIDATES}: the ranking would replace it. Choose another --out.")
    with Remarks() as remarks:
        trial, everyone, candidates = _prepare(settings, request)
        flights = trial.fly_side_by_side(request.jobs)
        if left_out := dict.fromkeys(name for flight in flights for name in flight.left_out):
            log.warning(f"Sweeps go on without these, which were retired or cannot be served: {listing(left_out)}.")
        summary = _summary(trial, flights)
        savings = savings_of_doubling(trial, flights, summary["time_spent"], request.jobs)
        summary |= {"limit": verdict(savings), "saved_by_doubling": savings}
        if candidates:
            before = Score.of(flights, len(everyone.satellites))
            summary |= _further_stations(trial, everyone, candidates, before, request, show_progress)
    summary |= {"warnings": remarks.lines, "settings": trial.settings.flat()}
    _write(folder, summary, trial.sky.contacts(trial.stations, 0), flights[0])


def _prepare(settings: Settings, request: Request) -> tuple[Trial, ContactPlan, list[GroundStation]]:
    """The checks of a run, as far as they need no model."""
    strategy, constellation = settings.strategy, settings.constellation
    if settings.schedule.mode == "async" and not strategy.is_plugin and strategy.name not in ASYNCHRONOUS:
        raise InputError(
            f"schedule.mode is async, but strategy {strategy.name} needs a barrier: it waits for a whole cohort."
            f" Use schedule.mode=sync, or one of {', '.join(ASYNCHRONOUS)}."
        )
    messages = Messages(settings, request.weights, request.model_bytes, request.update_bytes)
    everyone = open_contact_plan(constellation, settings.ground)
    candidates = read_candidates(request.candidates, settings, everyone, request.add) if request.candidates else []
    fleet = those_who_fly(everyone, constellation, settings.schedule.relay_hops > 0).contacts
    sky = Sky(fleet, [*fleet.stations, *candidates])
    contacts = sky.contacts(fleet.stations, 0)
    check_mission(settings, contacts)
    parse_outages(settings.faults.outages, contacts)
    check_work(settings, contacts, training_ms(settings, len(fleet.satellites)))
    derived = mission_defaults(settings, fleet)
    offsets_ms = start_offsets_ms(request.starts, fleet)
    trial = Trial(changed(settings, derived), sky, fleet.stations, messages, request.sweeps, offsets_ms)
    return trial, everyone, candidates


def _summary(trial: Trial, flights: Sequence[Flight]) -> dict[str, Any]:
    hours, messages, fleet = [flight.hours for flight in flights], trial.messages, trial.sky.fleet
    spent_ms = [sum(each) for each in zip(*(flight.metrics.spent_ms for flight in flights), strict=True)]
    totals = [
        {key: getattr(flight.metrics, key) for key in ("rounds", "updates", "bytes_up", "bytes_down")}
        for flight in flights
    ]
    return {
        "hours": fmean(hours),
        "hours_min": min(hours),
        "hours_max": max(hours),
        **{key: round(fmean(own[key] for own in totals)) for key in totals[0]},
        "time_spent": {name: ms / sum(spent_ms) for name, ms in zip(ACTIVITIES, spent_ms, strict=True)},
        "sweeps": trial.sweeps,
        "weights": messages.weights,
        "precision": messages.dtype.name,
        "message_bytes_up": messages.update_bytes,
        "message_bytes_down": messages.model_bytes,
        "satellites": min(flight.served for flight in flights),
        "stations": [station.name for station in trial.stations],
        "starts": [
            {"start": iso(fleet.start_ms + offset_ms), "hours": flight.hours, "sweep_hours": flight.sweep_hours, **own}
            for offset_ms, flight, own in zip(trial.offsets_ms, flights, totals, strict=True)
        ],
    }


def _further_stations(
    trial: Trial, everyone: ContactPlan, candidates: list[GroundStation], before: Score, request: Request, shown: bool
) -> dict[str, Any]:
    def figures(score: Score) -> dict[str, Any]:
        hours = score.hours if math.isfinite(score.hours) else None
        saved = None if hours is None else before.hours - hours
        return {"hours": hours, "hours_saved": saved, "satellites": len(everyone.satellites) - score.unserved}

    count = len(candidates)
    bar = progress("station", count, only_on_terminal=True, threaded=False) if shown else nullcontext(lambda *_: None)
    with bar as advance:

        def flown(sets: int) -> None:
            advance(min(sets, count), f"and {sets - count:,} sets of them" if sets > count else "")

        search = Search(trial, everyone, candidates, request.jobs, flown)
        ranking = [(candidates[at], score) for at, score in search.ranking()]
        chosen = search.best_set(request.add) if request.add else None

    def warn(text: str, names: list[str]) -> None:
        if names:
            log.warning(f"{text}: {listing(names)}.")

    warn("The sweeps do not end with any of these", [s.name for s, score in ranking if math.isinf(score.hours)])
    warn(
        "These come first whatever their hours, since they let more satellites take part",
        [station.name for station, score in ranking if score.unserved < before.unserved],
    )
    worse = Score(before.unserved, before.hours * (1 + LEAST_SAVING))
    warn(
        "The schedule does worse with these than without, since it looks only a round or two ahead",
        [station.name for station, score in ranking if score > worse and math.isfinite(score.hours)],
    )
    rows = [
        {"name": s.name, **figures(score), "latitude": s.latitude_degrees, "longitude": s.longitude_degrees}
        for s, score in ranking
    ]
    if chosen is None:
        return {"candidates": rows}
    names = [candidates[at].name for at in sorted(chosen, key=lambda at: search.scores[frozenset({at})])]
    return {"candidates": rows, "added": {"names": names, **figures(search.scores[chosen])}}


def _write(folder: Path, summary: dict[str, Any], contacts: ContactPlan, first: Flight) -> None:
    with files.locked(folder):
        files.new_folder(folder)  # Another process may have come first.
        others = (files.ROUNDS, files.FAULTS, files.UPDATES, files.POWER)
        with closing(Tables(folder, contacts, {}, left_out=others)) as tables:
            for ended in first.rounds:
                tables.add(ended)
        if rows := summary.get("candidates"):
            columns = ("name", "hours", "hours_saved")
            table = [columns, *([row[column] for column in columns] for row in rows)]
            write_atomically(folder / files.CANDIDATES, csv_text(table))
            files.write_json(folder / files.SKY, describe_sky(contacts) | {"passes": []}, indent=None)
        files.write_json(folder / files.PLAN, summary)
        write_report(folder)
