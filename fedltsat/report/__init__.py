"""`report.html`: one file that opens offline, for a run or for a study."""

from pathlib import Path

from fedltsat.files.atomic import write_atomically
from fedltsat.records import folder as files
from fedltsat.records.league import League
from fedltsat.records.study import read_study
from fedltsat.report.app import app_page
from fedltsat.report.charts import figure_bytes, house_style
from fedltsat.report.league import league_page
from fedltsat.report.page import Page, render
from fedltsat.report.run import run_page
from fedltsat.report.study import study_page


def write_report(folder: Path, plot_format: str | None = None) -> Path:
    """Write the report. With a format, also save each plot in `plots/`."""
    with house_style():
        page = _page(folder)
        write_atomically(folder / files.REPORT, render(page))
        for plot in page.plots if plot_format else []:
            write_atomically(
                folder / "plots" / f"{plot.name}.{plot_format}", figure_bytes(plot.figure, str(plot_format))
            )
    return folder / files.REPORT


def _page(folder: Path) -> Page:
    if (folder / files.STUDY).exists():
        study = read_study(folder)
        return league_page(study) if isinstance(study, League) else study_page(study)
    return (app_page if files.is_flown(folder) else run_page)(files.Run(folder))
