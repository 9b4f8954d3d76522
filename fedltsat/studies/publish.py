"""The end of a study: its tables, its report, and what it prints."""

from pathlib import Path

from fedltsat.console import say
from fedltsat.errors import log
from fedltsat.records.comparison import Comparison
from fedltsat.records.study import markdown, more_markdown, write_study

MOST_ROWS_PRINTED = 30


def publish_study(folder: Path, study: Comparison, quiet: bool = False) -> None:
    from fedltsat.report import write_report

    write_study(folder, study)
    report = write_report(folder)
    for group in study.groups:
        if short := [summary for summary in group.summaries if summary["status"] == "out-of-contacts"]:
            log.warning(
                f"{group.name}: {len(short)} of {len(group.summaries)} runs ran out of contacts."
                f" {short[0].get('message', '')}"
            )
    if not quiet:
        table = study.table()
        rest = len(table) - 1 - MOST_ROWS_PRINTED
        notes = [f"{rest} more rows are in {folder / 'table.md'}."] * (rest > 0) + study.notes()
        first = markdown(table[: MOST_ROWS_PRINTED + 1])
        say("\n".join(["", first, *notes, more_markdown(study), f"Report   {report}"]))
