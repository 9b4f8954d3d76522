"""A study's folder: a row for each run, and a table of means and deviations in three spellings."""

import re
from pathlib import Path

from fedltsat.errors import InputError, one_line
from fedltsat.files.atomic import write_atomically
from fedltsat.files.table import csv_text
from fedltsat.records import folder as files
from fedltsat.records.comparison import Comparison, Group, Table

RESULTS, TABLE = "results.csv", "table.csv"
_TO_TARGET = ("round", "mission_seconds", "bytes_up", "bytes_down")
_FIGURES = ("status", "rounds", *_TO_TARGET[1:], "ground_contacts", "error", "accuracy", "loss")
_LATEX = {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}", "±": r"$\pm$"}
_LATEX |= {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "[": "{[}", "*": "{*}"} | {
    c: "\\" + c for c in "&%$#_{}"
}


def write_study(folder: Path, study: Comparison) -> None:
    listed = [
        {"labels": dict(g.labels), "seeds": g.seeds, "starts": g.starts, "runs": [run.name for run in g.folders]}
        for g in study.groups
    ]
    identity = files.read_json(folder / files.STUDY)["identity"]
    files.write_json(
        folder / files.STUDY, {"identity": identity, "title": study.title, "crossed": study.crossed, "groups": listed}
    )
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
    write_atomically(folder / "table.md", markdown(study.table()))
    write_atomically(folder / "table.tex", latex(study.table()))


def read_study(folder: Path) -> Comparison:
    document = files.read_json(folder / files.STUDY)
    if "groups" not in document:
        raise InputError(f"{folder}: this study has not finished. Run its command again to carry on.")
    groups = []
    for group in document["groups"]:
        runs = [folder / "runs" / name for name in group["runs"]]
        summaries = [files.read_json(run / files.SUMMARY) for run in runs]
        groups.append(Group(group["labels"], group["seeds"], group.get("starts", [""] * len(runs)), runs, summaries))
    return Comparison(document["title"], groups, document["crossed"])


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
