"""A study's folder: a row for each run, and a table of means and deviations in three spellings."""

import re
import sys
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from statistics import fmean, stdev
from typing import Any

from fedltsat.errors import InputError, one_line
from fedltsat.files.atomic import write_atomically
from fedltsat.files.table import csv_text
from fedltsat.records import folder as files
from fedltsat.records.wording import size

RESULTS = "results.csv"
MOST_ROWS_PRINTED = 30
_FIGURES = (
    "status",
    "rounds",
    "mission_seconds",
    "bytes_up",
    "bytes_down",
    "ground_contacts",
    "error",
    "accuracy",
    "loss",
)
_TO_TARGET = ("round", "mission_seconds", "bytes_up", "bytes_down")
_LATEX = {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}", "±": r"$\pm$"}
_LATEX |= {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "[": "{[}", "*": "{*}"} | {
    c: "\\" + c for c in "&%$#_{}"
}

Table = list[list[str]]  # The first row is the header.


@dataclass(frozen=True)
class Group:
    """The runs of one combination, a seed each."""

    labels: Mapping[str, str]
    seeds: list[int]
    folders: list[Path]
    summaries: list[dict[str, Any]]

    @property
    def name(self) -> str:
        return (
            ", ".join(Path(value).name if "/" in value else value for value in self.labels.values()) or "the scenario"
        )

    @property
    def diverged(self) -> int:
        return sum(summary["status"] == "diverged" for summary in self.summaries)

    def final(self, measure: str) -> list[float]:
        return [
            summary[measure] for summary in self.summaries if summary["status"] != "diverged" and measure in summary
        ]

    def to_target(self, figure: str, unit: float = 1.0) -> list[float]:
        return [summary["target"][figure] / unit for summary in self.summaries if figure in summary["target"]]


@dataclass(frozen=True)
class Study:
    """`crossed` studies vary two things, and are tabulated with one across and the other down."""

    title: str
    groups: Sequence[Group]
    crossed: bool

    @property
    def measure(self) -> str:
        summaries = [summary for group in self.groups for summary in group.summaries]
        return next((name for name in ("accuracy", "error") if any(name in summary for summary in summaries)), "loss")

    def final_cell(self, group: Group) -> str:
        spell = {"accuracy": "{:.1%}".format, "error": "{:.2e}".format, "loss": "{:.4g}".format}[self.measure]
        cell = _spread(group.final(self.measure), spell)
        return (
            f"{cell} ({group.diverged} diverged)"
            if 0 < group.diverged < len(group.seeds)
            else "diverged"
            if group.diverged
            else cell
        )

    def table(self) -> Table:
        keys = list(self.groups[0].labels)
        if self.crossed:
            rows: dict[str, dict[str, str]] = {}
            for group in self.groups:
                rows.setdefault(group.labels[keys[0]], {})[group.labels[keys[1]]] = self.final_cell(group)
            return [[keys[0], *next(iter(rows.values()))], *([name, *cells.values()] for name, cells in rows.items())]
        return [
            [
                *keys,
                f"final {self.measure}",
                "reached target",
                "hours to target",
                "uplink to target",
                "downlink to target",
            ]
        ] + [
            [
                *group.labels.values(),
                self.final_cell(group),
                f"{len(group.to_target('round'))} of {len(group.seeds)}",
                _spread(group.to_target("mission_seconds", 3600), "{:.3g}".format),
                _spread(group.to_target("bytes_up"), size),
                _spread(group.to_target("bytes_down"), size),
            ]
            for group in self.groups
        ]

    def numbers(self) -> list[list[object]]:
        """The table for a spreadsheet, with each mean and deviation in a cell of its own."""
        names = [self.measure, "hours_to_target", "bytes_up_to_target", "bytes_down_to_target"]
        rows: list[list[object]] = [
            [
                *self.groups[0].labels,
                "runs",
                "diverged",
                "reached",
                *(f"{n}_{part}" for n in names for part in ("mean", "sd")),
            ]
        ]
        for group in self.groups:
            series = [
                group.final(self.measure),
                group.to_target("mission_seconds", 3600),
                group.to_target("bytes_up"),
                group.to_target("bytes_down"),
            ]
            moments = [
                cell
                for values in series
                for cell in (fmean(values) if values else "", stdev(values) if values[1:] else "")
            ]
            rows.append([*group.labels.values(), len(group.seeds), group.diverged, len(series[1]), *moments])
        return rows


def publish_study(folder: Path, title: str, groups: Sequence[Group], crossed: bool = False) -> None:
    """Write the tables and the report, and print the table."""
    from fedltsat.report import write_report

    study = Study(title, groups, crossed)
    listed = [{"labels": dict(g.labels), "seeds": g.seeds, "runs": [run.name for run in g.folders]} for g in groups]
    identity = files.read_json(folder / files.STUDY)["identity"]
    files.write_json(folder / files.STUDY, {"identity": identity, "title": title, "crossed": crossed, "groups": listed})
    header = [*groups[0].labels, "seed", *_FIGURES, *(f"{figure}_to_target" for figure in _TO_TARGET), "folder"]
    rows = [
        [
            *group.labels.values(),
            seed,
            *map(summary.get, _FIGURES),
            *map(summary["target"].get, _TO_TARGET),
            f"runs/{run.name}",
        ]
        for group in groups
        for seed, run, summary in zip(group.seeds, group.folders, group.summaries, strict=True)
    ]
    write_atomically(folder / RESULTS, csv_text([header, *rows]))
    write_atomically(folder / "table.csv", csv_text(study.numbers()))
    write_atomically(folder / "table.md", markdown(study.table()))
    write_atomically(folder / "table.tex", latex(study.table()))
    sys.stdout.write(f"\n{markdown(study.table()[: MOST_ROWS_PRINTED + 1])}\nReport   {write_report(folder)}\n")


def read_study(folder: Path) -> Study:
    document = files.read_json(folder / files.STUDY)
    if "groups" not in document:
        raise InputError(f"{folder}: this study has not finished. Run its command again to carry on.")
    groups = []
    for group in document["groups"]:
        runs = [folder / "runs" / name for name in group["runs"]]
        groups.append(
            Group(group["labels"], group["seeds"], runs, [files.read_json(run / files.SUMMARY) for run in runs])
        )
    return Study(document["title"], groups, document["crossed"])


def markdown(table: Table) -> str:
    cells = [[re.sub(r"([\\`*_\[\]<>|&$~])", r"\\\1", one_line(cell)) for cell in row] for row in table]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    rows = [cells[0], ["-" * width for width in widths], *cells[1:]]
    return "".join("| " + " | ".join(map(str.ljust, row, widths)) + " |\n" for row in rows)


def latex(table: Table) -> str:
    header, *body = (
        " & ".join(one_line(cell).translate(str.maketrans(_LATEX)) for cell in row) + r" \\" for row in table
    )
    lines = [
        r"\begin{tabular}{" + "l" * len(table[0]) + "}",
        r"\hline",
        header,
        r"\hline",
        *body,
        r"\hline",
        r"\end{tabular}",
    ]
    return "\n".join(lines) + "\n"


def _spread(values: Sequence[float], spell: Callable[[float], str]) -> str:
    if not values:
        return "n/a"
    return spell(fmean(values)) + (f" ± {spell(stdev(values))}" if len(values) > 1 else "")
