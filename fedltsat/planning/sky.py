"""One fleet over any of some stations, from any start. All of a plan's flights share the passes."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from fedltsat.orbital.bodies import GroundStation
from fedltsat.orbital.network.contact_plan import ContactPlan, OrbitContactPlan, Segment, ground_light_ms

# Segments are kept up to about this many passes, which is some hundreds of MB.
MOST_KEPT_PASSES = 8_000_000


class Sky:
    """`fleet` has the satellites and their planes, and `stations` all that any flight may use."""

    def __init__(self, fleet: ContactPlan, stations: Sequence[GroundStation]) -> None:
        self.fleet, self.stations = fleet, list(stations)
        whole = OrbitContactPlan(fleet.satellites, self.stations, fleet.planes, fleet.start_ms)
        passes = len(fleet.satellites) * (2 * len(stations) + 2)
        self.segment_from = lru_cache(max(8, MOST_KEPT_PASSES // passes))(whole.segment_from)

    def contacts(self, stations: Sequence[GroundStation], offset_ms: int) -> ContactPlan:
        """For some of the stations, in their order. They may have other antennas and rates."""
        fleet, start_ms = self.fleet, self.fleet.start_ms + offset_ms
        if not isinstance(fleet, OrbitContactPlan):
            return replace(fleet, stations=list(stations), start_ms=start_ms)
        return _Part(fleet.satellites, list(stations), fleet.planes, start_ms, self)


def site_of(station: GroundStation) -> tuple[str, float, float]:
    return station.name, station.latitude_degrees, station.longitude_degrees


@dataclass(eq=False)
class _Part(OrbitContactPlan):
    sky: Sky

    def __post_init__(self) -> None:
        places = {site_of(station): at for at, station in enumerate(self.stations)}
        self._places = np.array([places.get(site_of(station), -1) for station in self.sky.stations])

    def segment_from(self, start_ms: int) -> Segment:
        whole = self.sky.segment_from(start_ms)
        passes = whole.passes._replace(station=self._places[whole.passes.station])
        light_ms = ground_light_ms(whole.radius_km, self.stations)
        return whole._replace(passes=passes.take(passes.station >= 0), light_ms=light_ms)
