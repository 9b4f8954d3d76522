"""The program, and the options that several of its commands share."""

from pathlib import Path
from typing import Annotated

import typer

app = typer.Typer(
    help="Federated learning for satellite constellations."
    "\n\nUplink is satellite to ground, and downlink is ground to satellite."
    "\n\nExample: fedltsat run --set rounds=50",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)

Scenario = Annotated[str | None, typer.Argument(help="A TOML file, or a bundled scenario: paper or eurosat.")]
Sets = Annotated[
    list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="Change a setting. Repeat it for more.")
]
Vary = Annotated[
    list[str] | None, typer.Option(metavar="KEY=VALUE", help="A value to try. Repeat it, or list numbers: KEY=1,2,5.")
]
Out = Annotated[Path | None, typer.Option(metavar="DIR", help="Where to write. The default is a folder under runs/.")]
Engine = Annotated[str, typer.Option(metavar="local|ray", help="In this process, or in Flower's simulation on Ray.")]
Jobs = Annotated[int | None, typer.Option(min=1, help="Runs at once. The default is one for each core.")]
Folder = Annotated[Path, typer.Argument(metavar="DIR")]


def changes_of(sets: list[str] | None) -> dict[str, str]:
    from fedltsat.settings import parse_assignments

    return dict(parse_assignments(sets or []))
