"""Writes docs/settings.md from the schema: python -m tests.settings_page"""

from typing import Literal, get_args, get_origin

from fedltsat.settings.schema import NAMED, PLAIN, full_key
from tests.support import ROOT

PAGE = ROOT / "docs/settings.md"
INTRODUCTION = """# Settings

A setting has one key: in a scenario file, after `--set`, in `fedltsat.run` and after `flwr run -c`. Values after
`--set` need no quotes, and an empty value unsets a key. Overriding `strategy.name` or `task.name` drops the
scenario's other keys in that section, except `task.data`.

In keys, `uplink` is to ground and `downlink` is to space. Where no default is shown, the setting is off or
is derived when the run starts, and the run's `scenario.toml` has the value. This page is generated from the code.
"""
HEADER = "| Key | Default | Meaning |\n|---|---|---|\n"


def row(key, field):
    choices = get_args(field.annotation) if get_origin(field.annotation) is Literal else ()
    choices = choices or [choice for kind in get_args(field.annotation) for choice in get_args(kind)]
    listed = f" One of {', '.join(f'`{choice}`' for choice in choices)}." if choices else ""
    default = f"{field.default:g}" if isinstance(field.default, float) else str(field.default).lower()
    return f"| `{key}` | {'' if field.default is None else f'`{default}`'} | {field.description}{listed} |\n"


def rows(section, model):
    return "".join(
        row(full_key(section, name.replace("_", "-")), field)
        for name, field in model.model_fields.items()
        if name != "name" or section not in NAMED
    )


def page():
    plain = [f"\n## {section}\n\n{HEADER}{rows(section, model)}" for section, model in PLAIN.items()]
    named = []
    for section, models in NAMED.items():
        names = ", ".join(f"`{name}`" for name in models)
        named.append(
            f"\n## {section}\n\n`{section}.name` is one of {names} (the first is the default), or `module:name`.\n"
        )
        named += [
            f"\n### {name}\n\n{HEADER}{rows(section, model)}" for name, model in models.items() if rows(section, model)
        ]
    return "".join([INTRODUCTION, plain[0], *named, *plain[1:]])


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
