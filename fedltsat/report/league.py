"""The page of the field's table."""

from collections import Counter
from statistics import fmean

from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from fedltsat.records.comparison import Comparison
from fedltsat.records.league import League
from fedltsat.records.wording import counted
from fedltsat.report.charts import Plot, canvas, short
from fedltsat.report.colours import BLUE, INK, ORANGE
from fedltsat.report.page import Page
from fedltsat.report.study import alerts, shared_settings

TIE = 0.01  # Methods that need the same rounds differ only by the seconds of their transfers.
_MODES = {"sync": BLUE, "async": ORANGE}


def league_page(league: League) -> Page:
    skies = league.by_sky()
    wins = Counter(method for race in skies.values() for method in _soonest(race))
    headline = "No method reaches the target in every run"
    if leaders := [method for method, count in wins.items() if count == max(wins.values())]:
        who = f"{leaders[0]} is" if len(leaders) == 1 else f"{leaders[0]} and {counted(len(leaders) - 1, 'other')} are"
        headline = f"{who} within {TIE:.0%} of the soonest under {wins[leaders[0]]} of {len(skies)} skies"
    return Page(
        kicker=league.title,
        headline=headline,
        tiles=[
            (str(len(league.groups) // len(skies)), "methods"),
            (str(len(skies)), "skies"),
            (f"{sum(len(group.seeds) for group in league.groups):,}", "runs, after the tuning"),
        ],
        table=league.table(),
        notes=league.notes(),
        alerts=alerts(league),
        plots=[_race_plot(race, number) for number, race in enumerate(skies.values(), 1)],
        appendices=league.more_tables(),
        settings=shared_settings(league),
    )


def _soonest(race: Comparison) -> list[str]:
    seconds = {g.labels["method"]: fmean(g.to_target("mission_seconds")) for g in race.groups if not g.missed}
    return [method for method, own in seconds.items() if own <= (1 + TIE) * min(seconds.values())]


def _race_plot(race: Comparison, number: int) -> Plot:
    hours = {group.labels["method"]: group.to_target("mission_seconds", 3600) for group in race.groups}
    sure = sorted((group.labels["method"] for group in race.groups if not group.missed), key=lambda m: fmean(hours[m]))
    figure, axes = canvas(height=1.2 + 0.17 * len(race.groups))
    for lane, method in enumerate(sure):
        axes.barh(lane, fmean(hours[method]), color=_MODES[method.rpartition(", ")[2]])
        axes.plot([min(hours[method]), max(hours[method])], [lane, lane], color=INK, linewidth=0.9)
    rest = [method for method in hours if method not in sure]
    for lane in range(len(sure), len(hours)):
        axes.annotate("missed the target", (0, lane), (3, 0), textcoords="offset points", va="center", fontsize=8)
    axes.set_yticks(range(len(hours)), [short(method.rpartition(", ")[0], 20) for method in sure + rest])
    for label, method in zip(axes.get_yticklabels(), sure + rest, strict=True):
        label.set_color(_MODES[method.rpartition(", ")[2]])
    axes.set(xlabel="Mission hours to the target", ylim=(len(hours) - 0.4, -0.6), xlim=(0, None))
    axes.xaxis.set_major_locator(MaxNLocator(5))
    axes.grid(visible=False, axis="y")
    figure.legend(
        handles=[Patch(color=c, label=mode) for mode, c in _MODES.items()], loc="outside upper right", ncols=2
    )
    return Plot(f"sky-{number}", race.title, figure, "The mean and the range, of methods whose runs all got there.")
