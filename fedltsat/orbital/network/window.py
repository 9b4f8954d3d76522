"""The contacts of the next hours, and looking further ahead when they are not enough."""

from collections.abc import Iterator
from functools import cached_property, reduce

import numpy as np

from fedltsat.orbital.bodies import Floats, Ints, join_passes
from fedltsat.orbital.geometry.crosslinks import Crosslinks
from fedltsat.orbital.geometry.propagation import station_frames
from fedltsat.orbital.geometry.tracks import Tracks
from fedltsat.orbital.network.contact_plan import ContactPlan
from fedltsat.orbital.network.hops import TO_GROUND, TO_SPACE
from fedltsat.orbital.network.passes import ContactLists, GroundContacts
from fedltsat.orbital.network.topology import Topology
from fedltsat.orbital.spacecraft.radio import Rates
from fedltsat.settings import Settings

# Transfers keep this far inside a pass, which is more than the error of its edges.
GUARD_MS = 20
# How many segments ahead to look. Each is tried when the one before it was not enough.
LOOKAHEADS = (2, 4, 8, 32, 128)


class Window:
    """Some consecutive segments. A crosslink within a plane counts only if it holds through all of them."""

    def __init__(self, plan: ContactPlan, segments: range, settings: Settings, rates: Rates) -> None:
        parts, schedule = [plan.segment(number) for number in segments], settings.schedule
        self._plan, self.failed = plan, parts[0].failed
        self.ever_failed = np.any([part.failed for part in parts], axis=0)
        self.start_ms, self.end_ms = span_ms = plan.span_ms(segments)
        self.light_ms: Floats = np.max([part.light_ms for part in parts], axis=0)
        self.whole_light_ms: list[int] = self.light_ms.astype(np.int64).tolist()

        passes = join_passes([part.passes for part in parts])
        lock_ms = round(1000 * settings.ground.setup_seconds)
        passes = passes._replace(start_ms=passes.start_ms + GUARD_MS + lock_ms, end_ms=passes.end_ms - GUARD_MS)
        lists = ContactLists(passes.take(passes.end_ms > passes.start_ms))
        self.to_space = GroundContacts(TO_SPACE, lists, rates.to_space, self._ranges_km, span_ms)
        self.to_ground = GroundContacts(TO_GROUND, lists, rates.to_ground, self._ranges_km, span_ms)

        on_grid = segments if schedule.relay == "grid" and schedule.relay_hops else ()
        self.topology = Topology(
            reduce(Crosslinks.common_with, [part.crosslinks for part in parts]),
            [plan.grid_links(number, schedule.relay_max_latitude) for number in on_grid],
            rates.relay,
            schedule.relay_hops,
        )

    def _ranges_km(self, satellites: Ints, stations: Ints, times_ms: Floats) -> Floats:
        tracks, sites_km = self._geometry
        return np.asarray(np.linalg.norm(tracks.at(satellites, times_ms) - sites_km[stations], axis=1))

    @cached_property
    def _geometry(self) -> tuple[Tracks, Floats]:
        return Tracks(self._plan.satellites, self.start_ms, self.end_ms), station_frames(self._plan.stations)[0]


class Outlook:
    """Ever longer windows that begin with the segment of some time."""

    def __init__(self, plan: ContactPlan, settings: Settings) -> None:
        self.plan, self._settings, self._rates = plan, settings, Rates.of(settings.radio, plan.stations)
        self._first = 0
        self._windows: dict[int, Window] = {}

    def move_to(self, time_ms: int) -> None:
        if (first := self.plan.segment_at(time_ms)) != self._first:
            self._first, self._windows = first, {}

    def __iter__(self) -> Iterator[Window]:
        for count in LOOKAHEADS:
            if count not in self._windows:
                segments = range(self._first, self._first + count)
                self._windows[count] = Window(self.plan, segments, self._settings, self._rates)
            yield self._windows[count]
