"""A study's folder: a row for each run, and a table of means and deviations in three spellings."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from fedltsat.errors import InputError, one_line
from fedltsat.files.atomic import write_atomically
from fedltsat.files.table import csv_text
from fedltsat.records import export
from fedltsat.records import folder as files
from fedltsat.records.comparison import Comparison, Group, Table
from fedltsat.records.league import League

if TYPE_CHECKING:
    from pandas import DataFrame

RESULTS, TABLE = "results.csv", "table.csv"
_TO_TARGET = ("round", "mission_seconds", "bytes_up", "bytes_down")
_FIGURES = ("status", "rounds", *_TO_TARGET[1:], "ground_contacts", "error", "accuracy", "loss")
_LATEX = {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}", "±": r"$\pm$"}
_LATEX |= {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "[": "{[}", "*": "{*}"} | {
    c: "\\" + c for c in "&%$#_{}"
}


@dataclass(frozen=True)
class Study:
    """A study folder, as `compare` returns it. It prints as its table, and in a notebook it shows its report.

    Args:
        folder: A folder that `compare`, `tune` or `reproduce` has finished.

    Raises:
        InputError: The folder holds no finished study.

    Example:
        >>> _ = fedltsat.compare(settings={"rounds": 3, "task.features": 5}, seeds=2, out="twice", jobs=1)
        >>> [run.settings["seed"] for run in fedltsat.Study("twice").runs]
        [0, 1]
    """

    folder: Path

    def __post_init__(self) -> None:
        object.__setattr__(self, "folder", Path(self.folder))
        if not (self.folder / RESULTS).is_file():
            raise InputError(f"{self.folder}: not a finished study: it has no {RESULTS}.")

    @property
    def runs(self) -> list[files.Run]:
        """Every run, in the order of `results.csv`. They keep no transfers and no checkpoint."""
        return [files.Run(run) for group in read_study(self.folder).groups for run in group.folders]

    def dataframe(self, table: str = "results") -> "DataFrame":
        """One of the study's tables. Needs pandas.

        Args:
            table: `results` has a row for each run, and `table` the means and deviations of each combination.
        """
        return export.data_frame(self.folder, table)

    def to_tensorboard(self, logdir: str | Path | None = None) -> Path:
        """Write every run's curves, named after its combination, and return where. Needs tensorboard.

        Args:
            logdir: Default: `tensorboard` in the study's folder.
        """
        home = Path(logdir or self.folder / "tensorboard")
        for number, group in enumerate(read_study(self.folder).groups, 1):
            name = re.sub(r"[^\w.=]+", "-", f"{number} {group.name}")[:100]
            for at, run in enumerate(group.folders, 1):
                files.Run(run).to_tensorboard(home / name / f"run-{at}")
        return home

    def __str__(self) -> str:
        return markdown(read_study(self.folder).table())

    def _repr_html_(self) -> str | None:
        return export.inline_report(self.folder / files.REPORT)


def write_study(folder: Path, study: Comparison) -> None:
    listed = [
        {"labels": dict(g.labels), "seeds": g.seeds, "starts": g.starts, "runs": [run.name for run in g.folders]}
        for g in study.groups
    ]
    identity = files.read_json(folder / files.STUDY)["identity"]
    kind = {"title": study.title, "crossed": study.crossed, "totals": study.totals, "league": isinstance(study, League)}
    files.write_json(folder / files.STUDY, {"identity": identity, **kind, "groups": listed})
    to_target = [f"{figure}_to_target" for figure in _TO_TARGET]
    header = [*study.groups[0].labels, "seed", *_FIGURES, *to_target, "folder", "start"]
    rows = [
        [
            *group.labels.values(),
            seed,
            *map(summary.get, _FIGURES),
            *map(summary["target"].get, _TO_TARGET),
            f"runs/{run.name}",
            start or files.read_settings(run).constellation.start,
        ]
        for group in study.groups
        for seed, start, run, summary in zip(group.seeds, group.starts, group.folders, group.summaries, strict=True)
    ]
    write_atomically(folder / RESULTS, csv_text([header, *rows]))
    write_atomically(folder / TABLE, csv_text(study.numbers()))
    write_atomically(folder / "table.md", markdown(study.table()) + more_markdown(study))
    more_latex = "".join(f"\n% {title}\n{latex(table)}" for title, table in study.more_tables())
    write_atomically(folder / "table.tex", latex(study.table()) + more_latex)


def read_study(folder: Path) -> Comparison:
    document = files.read_json(folder / files.STUDY)
    if "groups" not in document:
        raise InputError(f"{folder}: this study has not finished. Run its command again to carry on.")
    groups = []
    for group in document["groups"]:
        runs = [folder / "runs" / name for name in group["runs"]]
        summaries = [files.read_json(run / files.SUMMARY) for run in runs]
        groups.append(Group(group["labels"], group["seeds"], group.get("starts", [""] * len(runs)), runs, summaries))
    kind = League if document.get("league") else Comparison
    return kind(document["title"], groups, document["crossed"], document.get("totals", False))


def markdown(table: Table) -> str:
    cells = [[re.sub(r"([\\`*_\[\]<>|&$~])", r"\\\1", one_line(cell)) for cell in row] for row in table]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    rows = [cells[0], ["-" * width for width in widths], *cells[1:]]
    return "".join("| " + " | ".join(map(str.ljust, row, widths)) + " |\n" for row in rows)


def more_markdown(study: Comparison) -> str:
    return "".join(f"\n{title}:\n\n{markdown(table)}" for title, table in study.more_tables())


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
