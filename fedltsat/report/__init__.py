"""`report.html`: one file that opens offline, for a run, a study or a plan."""

from pathlib import Path

from fedltsat.files.atomic import write_atomically
from fedltsat.records import folder as files
from fedltsat.report.page import Page, render
from fedltsat.report.plan import plan_page


def write_report(folder: Path, plot_format: str | None = None) -> Path:
    """Write the report. With a format, also save each plot in `plots/`."""
    page = plan_page(folder) if (folder / files.PLAN).exists() else _drawn_page(folder)
    write_atomically(folder / files.REPORT, render(page))
    for plot in page.plots if plot_format else []:
        write_atomically(folder / "plots" / f"{plot.name}.{plot_format}", plot.saved_as(str(plot_format)))
    return folder / files.REPORT


def _drawn_page(folder: Path) -> Page:
    """Matplotlib is imported only here, so that a plan need not wait for it."""
    from fedltsat.records.league import League
    from fedltsat.records.study import read_study
    from fedltsat.report.app import app_page
    from fedltsat.report.charts import house_style
    from fedltsat.report.league import league_page
    from fedltsat.report.run import run_page
    from fedltsat.report.study import study_page

    with house_style():
        if (folder / files.STUDY).exists():
            study = read_study(folder)
            return league_page(study) if isinstance(study, League) else study_page(study)
        return (app_page if files.is_flown(folder) else run_page)(files.Run(folder))
