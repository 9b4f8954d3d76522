"""Figures in words, the same on the terminal and in a report."""

from collections.abc import Mapping
from typing import Any

from fedltsat.errors import listing, one_line

# In the order in which an exchange meets them.
ACTIVITY_NAMES = {
    "waiting": "waiting for a pass",
    "to_space": "sending to space",
    "charging": "charging",
    "training": "training",
    "to_ground": "sending to ground",
}
TIME_SPENT_NOTES = {
    "sync": "Each round is counted as its last satellite spent it, since that one holds up the others.",
    "async": "The time of all the exchanges, each from the choice of a satellite to its update's arrival.",
}


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}" + "s" * (count != 1)


def percent(share: float) -> str:
    if share < 0.001:
        return "under 0.1%"
    return "over 99.9%" if 0.999 < share < 1 else f"{share:.1%}"


def size(count: float) -> str:
    for unit in ("B", "kB", "MB", "GB"):
        if count < 999.5:
            return f"{count:.3g} {unit}"
        count /= 1000
    return f"{count:.3g} TB"


def hours(seconds: float) -> str:
    return f"{seconds / 3600:.3g} h" if seconds < 3600 * 999 else f"{seconds / 3600:,.0f} h"


def quality(figures: Mapping[str, Any]) -> str:
    """The best measure of the model that these figures hold."""
    for name, spelling in (("accuracy", ".1%"), ("error", ".2e"), ("loss", ".4g")):
        if figures.get(name) is not None:
            return f"{name} {figures[name]:{spelling}}"
    return "no score"


def goal(target: Mapping[str, Any]) -> str:
    return f"accuracy {100 * target['value']:g}%" if target["measure"] == "accuracy" else f"error {target['value']:g}"


def target_line(summary: Mapping[str, Any]) -> str | None:
    target = summary.get("target")
    if not target:
        return None
    if target.get("round") is None:
        return f"{goal(target)} was not reached"
    sent = f"{size(target['bytes_up'])} to ground and {size(target['bytes_down'])} to space"
    return f"{goal(target)} was reached in round {target['round']}, after {hours(target['mission_seconds'])}, {sent}"


def summary_lines(summary: Mapping[str, Any]) -> list[tuple[str, str]]:
    """A run's summary, as labels and sentences."""
    faults = ", ".join(f"{count} {event}" for event, count in summary["faults"].items())
    saving = summary["uncompressed_bytes_up"] / summary["bytes_up"] if summary["bytes_up"] else 1
    metrics = {one_line(name): value for name, value in summary.get("metrics", {}).items()}  # A flown app's.
    lines = {
        "Result": f"{quality(summary)} after {counted(summary['rounds'], 'round')}"
        f" and {hours(summary['mission_seconds'])} of mission",
        "Target": target_line(summary),
        "Metrics": listing((f"{name} {value:.4g}" for name, value in metrics.items() if value is not None), 6),
        "To ground": size(summary["bytes_up"])
        + (f", {saving:.1f} times fewer than uncompressed" if saving > 1.05 else ""),
        "To space": size(summary["bytes_down"]),
        "Links": f"{counted(summary['ground_contacts'], 'ground contact')}"
        f" and {counted(summary['relay_hops'], 'relay hop')}; {counted(summary['satellites'], 'satellite')}"
        + (f" in {counted(summary['planes'], 'plane')}" if summary["planes"] else ""),
        "Faults": faults,
        "Privacy": f"ε = {summary['epsilon']:.3g} at δ = {summary['delta']:g}" if "epsilon" in summary else None,
    }
    return [(label, line) for label, line in lines.items() if line]
