"""What limits a mission: double one thing at a time, fly it again, and see what that saves."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

from fedltsat.errors import RunError
from fedltsat.orbital.bodies import GroundStation
from fedltsat.orbital.network.contact_plan import OrbitContactPlan
from fedltsat.planning.flight import Flight
from fedltsat.planning.sky import Sky
from fedltsat.planning.trials import Trial, side_by_side
from fedltsat.settings.rates import LinkBudget, parse_rate

# Each change is flown from this many of the starts. Those that may decide the verdict are then flown from them all.
FIRST_STARTS, CLOSE_CALL = 2, 0.1
# A part is not tried if it takes less than this share of the time that is not spent waiting.
LEAST_SHARE = 0.1
# A smaller saving is within the luck of the passes.
LEAST_SAVING = 0.05
THREE_DB = 3.0103


def savings_of_doubling(
    trial: Trial, flights: Sequence[Flight], spent: Mapping[str, float], jobs: int | None
) -> dict[str, float]:
    """The share of the hours that each change saves, for those that could save any."""
    variants = {name: _DOUBLINGS[name](trial) for name in _worth_trying(trial, flights, spent)}
    hours: dict[str, dict[int, float]] = {name: {} for name in variants}

    def hours_of(case: tuple[str, int]) -> float | None:
        name, start = case
        try:
            flight = variants[name].fly_from(trial.offsets_ms[start])
        except RunError:
            return None
        return flight.hours if flight.served == flights[start].served else None  # Else it did another job.

    def savings_after(names: Sequence[str], starts: Sequence[int]) -> dict[str, float]:
        cases = [(name, start) for name in names for start in starts]
        for (name, start), found in zip(cases, side_by_side(hours_of, cases, jobs), strict=True):
            hours[name] |= {} if found is None else {start: found}
        return {
            name: 1 - sum(own.values()) / sum(flights[at].hours for at in own) for name, own in hours.items() if own
        }

    first = sorted({len(flights) * number // FIRST_STARTS for number in range(FIRST_STARTS)})
    savings = savings_after(list(variants), first)
    if undecided := _close_calls(savings):
        savings = savings_after(undecided, [start for start in range(len(flights)) if start not in first])
    return dict(sorted(savings.items(), key=lambda item: -item[1]))


def verdict(savings: Mapping[str, float]) -> str | None:
    """More contact helps whichever link is slow, so it is named only if nothing on board saves half as much."""
    helpful = {name: saving for name, saving in savings.items() if saving >= LEAST_SAVING}
    weighed = {name: saving / 2 if name in ("stations", "antennas") else saving for name, saving in helpful.items()}
    return max(weighed, key=weighed.__getitem__, default=None)


def _close_calls(savings: Mapping[str, float]) -> list[str]:
    """The changes for which a slightly different figure would give another verdict."""
    named = verdict(savings)
    close = [
        name
        for name, saving in savings.items()
        if any(verdict({**savings, name: saving + error}) != named for error in (-CLOSE_CALL, CLOSE_CALL))
    ]
    return list(dict.fromkeys([named, *close])) if named and close else close


def _worth_trying(trial: Trial, flights: Sequence[Flight], spent: Mapping[str, float]) -> list[str]:
    least = LEAST_SHARE * (1 - spent["waiting"])
    to_space, to_ground, charging = (spent[activity] > least for activity in ("to_space", "to_ground", "charging"))
    worth = {
        "stations": isinstance(trial.sky.fleet, OrbitContactPlan),
        "antennas": to_space or to_ground,
        "to_space": to_space,
        "to_ground": to_ground or charging,
        "relay": (to_space or to_ground) and any(flight.metrics.relay_hops for flight in flights),
        "computer": spent["training"] > least or charging,
        "power": charging,
    }
    return [name for name, tried in worth.items() if tried]


def _twice(rate: str | float) -> str | float:
    """A link budget gets twice the symbols, and twice the power to carry them."""
    parsed = parse_rate(rate, "rate")
    if not isinstance(parsed, LinkBudget):
        return 2 * parsed
    doubled = replace(parsed, baud=2 * parsed.baud, eirp_dbw=parsed.eirp_dbw + THREE_DB)
    return "dvb-s2:" + ",".join(f"{key.replace('_', '-')}={value}" for key, value in vars(doubled).items())


def _faster_link(setting: str, column: str) -> Callable[[Trial], Trial]:
    def at_station(station: GroundStation) -> GroundStation:
        own = getattr(station, column)
        return replace(station, **{column: str(_twice(own))}) if own else station  # type: ignore[arg-type]

    def doubled(trial: Trial) -> Trial:
        trial = trial.changed("radio", **{setting: _twice(getattr(trial.settings.radio, setting))})
        return replace(trial, stations=list(map(at_station, trial.stations)))

    return doubled


def _faster_computer(trial: Trial) -> Trial:
    if gflops := trial.settings.computer.gflops:
        return trial.changed("computer", gflops=2 * gflops)
    return trial.changed("schedule", train_seconds=trial.settings.schedule.train_seconds / 2)


def _more_power(trial: Trial) -> Trial:
    power = trial.settings.power
    return trial.changed("power", panel_watts=2 * power.panel_watts, battery_wh=2 * (power.battery_wh or 0))


def _more_stations(trial: Trial) -> Trial:
    """Each twin lies in the other hemisphere, a quarter turn east. Half a turn would put it under the same planes."""
    stations = [*trial.stations] + [
        replace(s, latitude_degrees=-s.latitude_degrees, longitude_degrees=(s.longitude_degrees + 270) % 360 - 180)
        for s in trial.stations
    ]
    return replace(trial, sky=Sky(trial.sky.fleet, stations), stations=stations)


_DOUBLINGS: dict[str, Callable[[Trial], Trial]] = {
    "stations": _more_stations,
    "antennas": lambda trial: replace(trial, stations=[replace(s, antennas=2 * s.antennas) for s in trial.stations]),
    "to_space": _faster_link("downlink_rate", "to_space"),
    "to_ground": _faster_link("uplink_rate", "to_ground"),
    "relay": lambda trial: trial.changed("radio", relay_rate=_twice(trial.settings.radio.relay_rate)),
    "computer": _faster_computer,
    "power": _more_power,
}
