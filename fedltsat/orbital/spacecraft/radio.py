"""Link budgets, and the rate of every link of a mission."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fedltsat.orbital.bodies import Floats, GroundStation
from fedltsat.settings.rates import LinkBudget, Rate, parse_rate
from fedltsat.settings.sections.spacecraft import Radio

BOLTZMANN_DB = -228.6
# The least Es/N0 in dB, and the bits in a symbol, of each mode that no other beats (ETSI EN 302 307-1, table 13).
_DVB_S2 = {
    -2.35: 0.490243,
    -1.24: 0.656448,
    -0.30: 0.789412,
    1.00: 0.988858,
    2.23: 1.188304,
    3.10: 1.322253,
    4.03: 1.487473,
    4.68: 1.587196,
    5.18: 1.654663,
    5.50: 1.779991,
    6.42: 1.788612,
    6.62: 1.980636,
    7.91: 2.228124,
    8.97: 2.637201,
    10.21: 2.966728,
    11.03: 3.165623,
    11.61: 3.300184,
    12.73: 3.703295,
    13.64: 3.951571,
    14.28: 4.119540,
    15.69: 4.397854,
    16.05: 4.453027,
}
_THRESHOLDS_DB, _EFFICIENCIES = np.array(list(_DVB_S2)), np.array([0.0, *_DVB_S2.values()])


def path_loss_db(range_km: Floats, ghz: float) -> Floats:
    return np.asarray(92.45 + 20 * np.log10(np.maximum(range_km, 1e-3) * ghz))


def symbol_snr_db(budget: LinkBudget, range_km: Floats) -> Floats:
    """Es/N0 at the receiver."""
    gains = budget.eirp_dbw + budget.gt_db - budget.loss_db - BOLTZMANN_DB - 10 * np.log10(budget.baud)
    return np.asarray(gains - path_loss_db(range_km, budget.ghz))


def bits_per_second(rate: Rate, range_km: Floats) -> Floats:
    """The rate at each range. It is 0 where the link does not close."""
    if isinstance(rate, LinkBudget):
        snr_db = np.nan_to_num(symbol_snr_db(rate, range_km), nan=-np.inf)
        return np.asarray(rate.baud * _EFFICIENCIES[_THRESHOLDS_DB.searchsorted(snr_db, "right")])
    return np.full(np.shape(range_km), rate)


@dataclass(frozen=True)
class Rates:
    """The rate of each station in each direction, and that of a crosslink."""

    to_space: list[Rate]
    to_ground: list[Rate]
    relay: Rate

    @classmethod
    def of(cls, radio: Radio, stations: Sequence[GroundStation]) -> "Rates":
        return cls(
            [parse_rate(s.to_space or radio.downlink_rate, f"station {s.name}, to-space") for s in stations],
            [parse_rate(s.to_ground or radio.uplink_rate, f"station {s.name}, to-ground") for s in stations],
            parse_rate(radio.relay_rate, "radio.relay-rate"),
        )

    @property
    def depend_on_range(self) -> bool:
        return any(isinstance(rate, LinkBudget) for rate in (*self.to_space, *self.to_ground, self.relay))
