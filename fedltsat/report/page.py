"""The page. Its template is kept in Python because Flower's app bundle drops `.html` files."""

import base64
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from hashlib import sha256
from itertools import groupby
from typing import TYPE_CHECKING, NamedTuple

from jinja2 import Environment, StrictUndefined

if TYPE_CHECKING:
    from fedltsat.report.charts import Plot

# Each plot is held once, in its image. This points the link beside it at the same data.
_SCRIPT = "for(const f of document.querySelectorAll('figure'))f.querySelector('a').href=f.querySelector('img').src"

_TEMPLATE = """<!doctype html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy"
      content="default-src 'none'; img-src data:; style-src 'unsafe-inline'; script-src 'sha256-{{ script_hash }}'">
<link rel="icon" href="data:,">
<title>{{ page.headline }}</title>
<style>
* { box-sizing: border-box; }
body { margin: 0; font: 15px/1.5 system-ui, sans-serif; color: #1c2430; background: #f3f5f8; overflow-wrap: anywhere; }
header { background: #0f2036; color: white; padding: 32px 0 72px; }
header > *, main { max-width: 1160px; margin: 0 auto; padding: 0 16px; }
header p { color: #9db8d9; }
h1 { font-size: clamp(22px, 3.4vw, 34px); line-height: 1.25; font-weight: 650; margin-top: 6px; }
h2, summary { font-size: 16px; font-weight: 650; margin: 0; }
main { display: grid; grid-template-columns: minmax(0, 1fr); gap: 14px; margin: -48px auto 48px; }
.card { background: white; border: 1px solid #e2e6ec; border-radius: 10px; padding: 14px 16px;
        margin: 0; min-width: 0; }
.tiles { display: grid; gap: 14px; grid-template-columns: repeat(auto-fit, minmax(150px, 1fr)); }
.tiles b { display: block; font-size: clamp(20px, 2.6vw, 28px); }
.notes { margin: -6px 16px 0; }
.tiles span, dt, figure p, .charts p, .notes { color: #586474; font-size: 13.5px; }
dl { display: grid; grid-template-columns: auto 1fr; gap: 4px 18px; align-items: baseline; }
dt { white-space: nowrap; }
dd { margin: 0; }
.alerts { background: #fff8e8; border-color: #f0d9a3; }
.alerts p { margin: 4px 0; max-height: 7.5em; overflow: auto; }
.plots { display: grid; gap: 14px; grid-template-columns: repeat(auto-fit, minmax(min(320px, 100%), 1fr)); }
.wide { grid-column: 1 / -1; }
figcaption { display: flex; justify-content: space-between; align-items: baseline; gap: 12px; margin-bottom: 6px; }
figure a { font-size: 13px; color: #0072b2; white-space: nowrap; }
figure p { margin: 6px 0 0; }
img { display: block; width: 100%; max-width: 560px; margin: auto; }
.wide img { max-width: none; }
.charts { display: grid; gap: 14px; grid-template-columns: repeat(auto-fit, minmax(min(420px, 100%), 1fr)); }
.bars { display: grid; grid-template-columns: fit-content(45%) 1fr auto; gap: 6px 12px; align-items: center;
        margin-top: 10px; font-size: 14px; font-variant-numeric: tabular-nums; }
.bars div { display: flex; height: 16px; }
.bars b { text-align: right; font-weight: 600; white-space: nowrap; }
.charts p { margin: 10px 0 0; }
.scroll { overflow-x: auto; }
table { border-collapse: collapse; width: 100%; font-size: 14px; font-variant-numeric: tabular-nums; }
th, td { text-align: left; padding: 6px 16px 6px 0; border-bottom: 1px solid #e9ecf1; }
.scroll th, .scroll td { white-space: nowrap; }
tr:last-child td { border: 0; }
summary { cursor: pointer; }
</style>
</head>
<body>
<header><p>fedltsat · {{ page.kicker }}</p><h1>{{ page.headline }}</h1></header>
<main>
<section class="tiles">
{% for value, label in page.tiles %}<div class="card"><b>{{ value }}</b><span>{{ label }}</span></div>
{% endfor %}</section>
{% if page.facts %}<dl class="card">
{% for label, line in page.facts %}<dt>{{ label }}</dt><dd>{{ line }}</dd>
{% endfor %}</dl>{% endif %}
{% macro grid(table) %}<table>
<tr>{% for cell in table[0] %}<th>{{ cell }}</th>{% endfor %}</tr>
{% for row in table[1:] %}<tr>{% for cell in row %}<td>{{ cell }}</td>{% endfor %}</tr>
{% endfor %}</table>{% endmacro -%}
{% if page.table %}<section class="card scroll">{{ grid(page.table) }}</section>{% endif %}
{% if page.notes %}<p class="notes">{{ page.notes | join(" ") }}</p>{% endif %}
{% if page.alerts %}<section class="card alerts">
{% for line in page.alerts %}<p>{{ line }}</p>
{% endfor %}</section>{% endif %}
{% if page.bars %}<section class="charts">
{% for chart in page.bars %}<div class="card"><h2>{{ chart.title }}</h2><div class="bars">
{% for bar in chart.rows %}<span>{{ bar.label }}</span><div>{% for length, colour in bar.parts -%}
<i style="width:{{ '%.2f' % (100 * length / chart.longest) }}%;background:{{ colour }}"></i>
{%- endfor %}</div><b>{{ bar.figure }}</b>
{% endfor %}</div><p>{{ chart.note }}</p></div>
{% endfor %}</section>{% endif %}
{% for wide, run_of_plots in rows %}<section class="plots">
{% for plot, svg in run_of_plots %}<figure class="card{{ ' wide' if wide }}">
<figcaption><h2>{{ plot.title }}</h2><a download="{{ plot.name }}.svg">Save SVG</a></figcaption>
<img alt="{{ plot.title }}" src="data:image/svg+xml;base64,{{ svg }}">
{% if plot.note %}<p>{{ plot.note }}</p>{% endif %}</figure>
{% endfor %}</section>
{% endfor %}{% for title, table in page.appendices %}<details class="card scroll"{{ ' open' if loop.first }}>
<summary>{{ title }}</summary>{{ grid(table) }}</details>
{% endfor %}<details class="card"><summary>Settings</summary><table>
{% for key, value in page.settings.items() %}<tr><td>{{ key }}</td><td>{{ value }}</td></tr>
{% endfor %}</table></details>
</main>
<script>{{ script | safe }}</script>
</body>
</html>
"""


class Bar(NamedTuple):
    label: str
    parts: Sequence[tuple[float, str]]  # Lengths and colours.
    figure: str


class Bars(NamedTuple):
    """A bar chart in plain HTML."""

    title: str
    rows: Sequence[Bar]
    note: str

    @property
    def longest(self) -> float:
        return max((sum(length for length, _ in bar.parts) for bar in self.rows), default=0) or 1


@dataclass(frozen=True)
class Page:
    kicker: str
    headline: str
    tiles: Sequence[tuple[str, str]]
    alerts: Sequence[str]
    plots: Sequence["Plot"]
    settings: Mapping[str, object]
    facts: Sequence[tuple[str, str]] = ()
    table: Sequence[Sequence[str]] = ()
    notes: Sequence[str] = ()
    appendices: Sequence[tuple[str, Sequence[Sequence[str]]]] = ()  # Titled tables, under the plots.
    bars: Sequence[Bars] = ()


def render(page: Page) -> str:
    rows = [
        (wide, [(plot, _base64(plot.saved_as("svg"))) for plot in plots])
        for wide, plots in groupby(page.plots, lambda plot: plot.wide)
    ]
    template = Environment(autoescape=True, undefined=StrictUndefined).from_string(_TEMPLATE)
    return template.render(page=page, rows=rows, script=_SCRIPT, script_hash=_base64(sha256(_SCRIPT.encode()).digest()))


def _base64(data: bytes) -> str:
    return base64.b64encode(data).decode()
