"""A radio's rate as people write it: bit/s, a number with a unit, or a link budget."""

import re
from dataclasses import dataclass

from fedltsat.errors import InputError
from fedltsat.files.specs import Parameter, parse_spec

_RATE = re.compile(r"([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*([kKMG]?)(bps|b/s|bits?/s|Bps|B/s|bytes?/s)?")
_PREFIXES = {"": 1.0, "k": 1e3, "K": 1e3, "M": 1e6, "G": 1e9}
_REQUIRED = float("inf")
_BUDGET = {
    "ghz": Parameter(_REQUIRED, 0.01, 1000),
    "eirp-dbw": Parameter(_REQUIRED, -100, 150),
    "gt-db": Parameter(_REQUIRED, -100, 100),
    "baud": Parameter(_REQUIRED, 10, 1e11),
    "loss-db": Parameter(0.0, 0, 200),
}
_FORMS = "9600, 150Mbps, 9.6 kbit/s or dvb-s2:ghz=8.2,eirp-dbw=-5,gt-db=20,baud=1e6,loss-db=3"


@dataclass(frozen=True)
class LinkBudget:
    """A DVB-S2 link, whose rate depends on the range. `loss_db` is every loss but the path's, and any margin."""

    ghz: float
    eirp_dbw: float
    gt_db: float
    baud: float
    loss_db: float


Rate = float | LinkBudget  # A plain number is in bit/s.


def parse_rate(written: str | float, place: str) -> Rate:
    text = str(written).strip()
    if text.lower().startswith("dvb"):
        _, values = parse_spec(text.lower(), {"dvb-s2": _BUDGET}, place)
        if missing := [key for key, value in values.items() if value == _REQUIRED]:
            raise InputError(f"{place}: dvb-s2 needs {', '.join(missing)}.")
        return LinkBudget(*values.values())
    match = _RATE.fullmatch(text.replace("_", "")) if len(text) < 100 else None
    if not match or (match[2] and not match[3]):
        raise InputError(f"{place}: {text[:100]!r} is not a rate, such as {_FORMS}.")
    bits = 8 if (match[3] or "").startswith(("B", "byte")) else 1
    rate = float(f"{float(match[1]) * _PREFIXES[match[2]] * bits:.15g}" if match[3] else match[1])
    if not 1 <= rate < _REQUIRED:
        raise InputError(f"{place}: {text} must be finite, and at least 1 bit/s.")
    return rate
