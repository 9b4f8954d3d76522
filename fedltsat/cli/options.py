"""The program, and the options that several of its commands share."""

import re
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, TypeVar, get_type_hints

import typer
from typer.core import TyperCommand

from fedltsat import __version__

_Function = TypeVar("_Function", bound=Callable[..., Any])


class _Command(TyperCommand):
    """Mends the help. Typer escapes brackets for Rich even where Rich is off, and Click drops an argument's text."""

    def get_help(self, ctx: Any) -> str:
        hints = get_type_hints(self.callback, include_extras=True)
        for parameter in self.params:
            for info in getattr(hints.get(str(parameter.name)), "__metadata__", ()):
                vars(parameter)["help"] = info.help
        self.help = re.sub(r"\n\nExample:", "\n\n\b\nExample:", self.help or "")  # So that it stays on one line.
        return super().get_help(ctx).replace("\\[", "[")


class _Program(typer.Typer):
    def command(self, *arguments: Any, **options: Any) -> Callable[[_Function], _Function]:
        return super().command(*arguments, cls=_Command, **options)


app = _Program(
    help="Federated learning for satellite constellations."
    "\n\nIn the names of settings, uplink is to ground and downlink is to space."
    "\n\nExample: fedltsat run --set rounds=50",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)

Scenario = Annotated[
    str | None,
    typer.Argument(help="A TOML file, or a bundled scenario: paper, eurosat, eurosat-pretrained or eurosat-lean."),
]
Sets = Annotated[
    list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="Change a setting. Repeat it for more.")
]
Vary = Annotated[
    list[str] | None, typer.Option(metavar="KEY=VALUE", help="A value to try. Repeat it, or list numbers: KEY=1,2,5.")
]
Out = Annotated[Path | None, typer.Option(metavar="DIR", help="Where to write. The default is a folder under runs/.")]
Engine = Annotated[str, typer.Option(metavar="local|ray", help="In this process, or in Flower's simulation on Ray.")]
Jobs = Annotated[int | None, typer.Option(min=1, metavar="N", help="Runs at once. The default is one for each core.")]
Folder = Annotated[Path, typer.Argument(metavar="DIR", help="The folder that was written.")]


def _print_version(asked: bool) -> None:
    if asked:
        print(f"fedltsat {__version__}")
        raise typer.Exit


@app.callback()
def _program(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version and exit.")
    ] = False,
) -> None:
    pass


def changes_of(sets: list[str] | None) -> dict[str, str]:
    from fedltsat.settings import parse_assignments

    return dict(parse_assignments(sets or []))
