"""The page of `fedltsat passes`: the map, who is in contact when, and how long the waits are."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from fedltsat.files.times import DAY_MS, HOUR_MS, iso
from fedltsat.orbital.bodies import Floats, Ints, Passes, join_passes
from fedltsat.orbital.geometry.planes import find_planes, parse_planes
from fedltsat.records.passes import PassList
from fedltsat.records.sky import describe_sky
from fedltsat.records.wording import counted, hours
from fedltsat.report.charts import Plot, canvas, house_style, short
from fedltsat.report.colours import BLUE, COLOURS, INK, SKY
from fedltsat.report.geography import world_map
from fedltsat.report.page import Page, render

MOST_LANES = 48
MOST_ROWS = 500
MOST_HOURS_DRAWN = 72
TIME_STEPS = 1000


class Coverage(NamedTuple):
    """For each satellite, or each station. Time in which passes overlap counts once."""

    passes: Ints
    contact_ms: Floats
    longest_gap_ms: Ints  # Those at the start and the end count too.


def coverage(listed: PassList, owners: Ints, count: int) -> Coverage:
    """`owners` is the satellite, or the station, of each pass."""
    joined = join_passes([listed.passes._replace(satellite=owners, station=np.zeros_like(owners))])
    last_end = np.full(count, listed.contacts.start_ms)
    np.maximum.at(last_end, joined.satellite, joined.end_ms)
    gaps = listed.end_ms - last_end
    first = np.diff(joined.satellite, prepend=-1) != 0
    waits = joined.start_ms - np.where(first, listed.contacts.start_ms, np.roll(joined.end_ms, 1))
    np.maximum.at(gaps, joined.satellite, waits)
    contact_ms = np.bincount(joined.satellite, joined.end_ms - joined.start_ms, count).astype(float)
    return Coverage(np.bincount(owners, minlength=count), contact_ms, gaps)


def passes_html(listed: PassList) -> str:
    contacts, passes, rings = listed.contacts, listed.passes, listed.settings.constellation.planes
    planes = parse_planes(rings, contacts.satellites) if rings else find_planes(contacts.satellites, contacts.start_ms)
    satellites = coverage(listed, passes.satellite, len(contacts.satellites))
    stations = coverage(listed, passes.station, len(contacts.stations))
    span_ms = listed.end_ms - contacts.start_ms
    lengths = passes.end_ms - passes.start_ms
    days, period = (span_ms / DAY_MS, " a day") if span_ms >= DAY_MS else (1, "")  # A few hours say little of a day.
    in_planes = f"{counted(len(planes), 'plane')}, with {sum(map(len, planes)):,} of the satellites"
    with house_style():
        plots = [world_map(describe_sky(replace(contacts, planes=planes))), _by_station(listed), _by_satellite(listed)]
        page = Page(
            kicker="passes",
            headline=f"{listed} in {hours(span_ms / 1000)}",
            tiles=[
                (_duration(float(np.median(lengths))) if len(lengths) else "n/a", "the median pass"),
                (f"{satellites.passes.mean() / days:,.1f}", f"passes{period}, per satellite"),
                (_duration(satellites.contact_ms.mean() / days), f"in contact{period}, per satellite"),
                (_duration(satellites.longest_gap_ms.max()), "a satellite's longest gap"),
            ],
            facts=[
                ("Time", f"{_clock(contacts.start_ms)} to {_clock(listed.end_ms)} UTC"),
                ("Planes", in_planes if planes else "None"),
            ],
            alerts=listed.warnings,
            plots=[plot for plot in plots if plot],
            appendices=[
                _table("Stations", *_station_cells(listed), stations, span_ms),
                _table("Satellites", *_satellite_cells(listed, planes), satellites, span_ms),
                _pass_table(listed),
            ],
            settings={
                key: value
                for key, value in listed.settings.flat().items()
                if key.startswith(("constellation.", "ground."))
            },
        )
        return render(page)


def _by_station(listed: PassList) -> Plot:
    names = [station.name for station in listed.contacts.stations]
    figure, axes, drawn_hours, note = _lanes(listed, names, "stations")
    passes = listed.passes.take(listed.passes.station < MOST_LANES)
    rises, sets = (_hours_in(listed, edge) / drawn_hours * TIME_STEPS for edge in (passes.start_ms, passes.end_ms))
    # Each pass counts at the middle of a step, and one too short to reach any still shows.
    first, last = (edge.round().clip(0, TIME_STEPS).astype(int) for edge in (rises, sets))
    changes = np.zeros((min(len(names), MOST_LANES), TIME_STEPS + 1), int)
    np.add.at(changes, (passes.station, first), 1)
    np.add.at(changes, (passes.station, last), -1)
    in_view = changes.cumsum(axis=1)
    in_view[passes.station, first] = in_view[passes.station, first].clip(1)
    most = max(1, in_view[:, :-1].max())
    image = axes.imshow(
        np.ma.masked_equal(in_view[:, :-1], 0),
        LinearSegmentedColormap.from_list("in view", [SKY, BLUE, INK] if most > 1 else [BLUE, BLUE], max(2, most)),
        aspect="auto",
        interpolation="none",
        zorder=1,
        vmin=0.5,
        vmax=most + 0.5,
        extent=(0, drawn_hours, len(in_view) - 0.5, -0.5),
    )
    axes.hlines(np.arange(len(in_view) + 1) - 0.5, 0, drawn_hours, color="white", linewidth=3)
    if most > 1:
        figure.colorbar(image, label="In view", pad=0.015, aspect=8 + len(in_view), ticks=MaxNLocator(5, integer=True))
    shades = "A darker band is more satellites in view. " * bool(most > 1)
    return Plot("stations", "Contacts of each station", figure, shades + note)


def _by_satellite(listed: PassList) -> Plot:
    stations = listed.contacts.stations
    figure, axes, drawn_hours, note = _lanes(listed, [s.name for s in listed.contacts.satellites], "satellites")
    passes = listed.passes
    passes = passes.take((passes.satellite < MOST_LANES) & (_hours_in(listed, passes.start_ms) < drawn_hours))
    if len(stations) <= len(COLOURS):
        keys = [Patch(color=colour, label=short(s.name, 16)) for s, colour in zip(stations, COLOURS, strict=False)]
        figure.legend(handles=keys, loc="outside upper right", ncols=len(keys))
    else:
        passes = join_passes([passes._replace(station=np.zeros_like(passes.station))])
    rises, sets = _hours_in(listed, passes.start_ms), _hours_in(listed, passes.end_ms)
    colours = [COLOURS[station] for station in passes.station]
    axes.hlines(passes.satellite, rises, np.maximum(sets, rises + drawn_hours / TIME_STEPS), colours, linewidth=8)
    return Plot("satellites", "Contacts of each satellite", figure, note)


def _lanes(listed: PassList, names: Sequence[str], kind: str) -> tuple[Figure, Axes, float, str]:
    """Axes with a lane for each name, the hours that they span, and a note of what they leave out."""
    count, all_hours = min(len(names), MOST_LANES), (listed.end_ms - listed.contacts.start_ms) / HOUR_MS
    drawn_hours = min(all_hours, MOST_HOURS_DRAWN)
    figure, axes = canvas(9, 1.1 + 0.18 * count)
    axes.set(
        xlim=(0, drawn_hours), ylim=(count - 0.5, -0.5), xlabel=f"Hours from {_clock(listed.contacts.start_ms)} UTC"
    )
    axes.set_yticks(range(count), [short(name) for name in names[:count]], fontsize=8)
    axes.xaxis.set_major_locator(MaxNLocator(12, steps=[1, 2, 3, 6, 10]))
    axes.grid(visible=False, axis="y")
    cuts = [f"{count} {kind}"] * (count < len(names)) + [f"{drawn_hours:g} hours"] * (drawn_hours < all_hours)
    return figure, axes, drawn_hours, f"Only the first {' and '.join(cuts)} are drawn." if cuts else ""


def _station_cells(listed: PassList) -> tuple[list[str], list[list[str]]]:
    rows = [
        [s.name, "", "", "", ""]
        if math.isnan(s.latitude_degrees)
        else [
            s.name,
            f"{abs(s.latitude_degrees):.2f}° {'S' if s.latitude_degrees < 0 else 'N'}",
            f"{abs(s.longitude_degrees):.2f}° {'W' if s.longitude_degrees < 0 else 'E'}",
            f"{s.altitude_m:,.0f} m",
            f"{s.mask_degrees:.3g}°",
        ]
        for s in listed.contacts.stations
    ]
    return ["Station", "Latitude", "Longitude", "Altitude", "Mask"], rows


def _satellite_cells(listed: PassList, planes: list[list[int]]) -> tuple[list[str], list[list[str]]]:
    numbers = {at: str(number) for number, plane in enumerate(planes, 1) for at in plane}
    rows = [[s.name, str(s.id), numbers.get(at, "")] for at, s in enumerate(listed.contacts.satellites)]
    return ["Satellite", "Id", "Plane"], rows


def _table(
    title: str, header: list[str], rows: list[list[str]], figures: Coverage, span_ms: int
) -> tuple[str, list[list[str]]]:
    shown = [
        [*row, f"{count:,}", f"{_duration(contact_ms)} ({contact_ms / span_ms:.0%})", _duration(gap_ms)]
        for row, count, contact_ms, gap_ms in zip(rows[:MOST_ROWS], *figures, strict=False)
    ]
    return _titled(title, len(rows)), [[*header, "Passes", "In contact", "Longest gap"], *shown]


def _pass_table(listed: PassList) -> tuple[str, list[list[str]]]:
    satellites, stations = listed.contacts.satellites, listed.contacts.stations
    first = Passes._make(column[:MOST_ROWS] for column in listed.passes)
    rows = [
        [
            satellites[satellite].name,
            stations[station].name,
            _clock(int(start)),
            _duration(end - start),
            "" if math.isnan(peak) else f"{peak:.1f}°",
        ]
        for satellite, station, start, end, peak in zip(*first, strict=True)
    ]
    header = ["Satellite", "Station", "Start (UTC)", "Length", "Highest elevation"]
    return _titled("Passes", len(listed.passes.start_ms)), [header, *rows]


def _titled(title: str, count: int) -> str:
    return title if count <= MOST_ROWS else f"{title}: the first {MOST_ROWS} of {count:,}"


def _hours_in(listed: PassList, times_ms: Ints) -> Floats:
    return (times_ms - listed.contacts.start_ms) / HOUR_MS


def _clock(time_ms: int) -> str:
    return iso(time_ms)[:19].replace("T", " ")


def _duration(ms: float) -> str:
    return f"{ms / 60_000:.3g} min" if ms < 2 * HOUR_MS else hours(ms / 1000)
