"""Writes docs/api.md from the docstrings: python -m tests.api_page"""

import inspect
import re
import textwrap
from functools import cached_property

import fedltsat
from tests.support import ROOT

PAGE = ROOT / "docs/api.md"
INTRODUCTION = """# Python API

These are the names in `fedltsat.__all__`. Each example runs in an empty folder after `import fedltsat`,
`import numpy as np` and `from dataclasses import dataclass`. This page is generated from the docstrings, which
`help()` also shows.
"""
HEADINGS = ("Args", "Attributes", "Returns", "Raises", "Example")
COLUMNS = {"Args": "Argument", "Attributes": "Attribute", "Raises": "Raises"}
# Flower calls these, and documents them.
FLOWERS = {"configure_train", "aggregate_train", "configure_evaluate", "aggregate_evaluate", "summary", "start"}


def public():
    return {name: getattr(fedltsat, name) for name in fedltsat.__all__}


def members(kind):
    """The documented methods and properties that a class adds to the public classes above it."""
    if not inspect.isclass(kind):
        return {}
    found, attributes = {}, entries(dict(sections(kind)).get("Attributes", ""))
    for name in vars(kind):
        inherited = any(hasattr(base, name) for base in kind.__mro__[1:] if base in public().values())
        flowers = name in FLOWERS and hasattr(kind, "aggregate_train")
        if (name == "__call__" or name[0] != "_") and not inherited and not flowers:
            member = getattr(kind, name)
            if inspect.isroutine(member) or (isinstance(member, property) and name not in attributes):
                found[name] = member
    return found


def parameters(thing):
    """None for a property, and for a class that users do not make by its arguments."""
    if isinstance(thing, property | cached_property) or getattr(thing, "_is_protocol", False):
        return None
    if inspect.isclass(thing) and issubclass(thing, Exception) and "__init__" not in vars(thing):
        return None
    return [parameter for parameter in inspect.signature(thing).parameters.values() if parameter.name != "self"]


def sections(thing):
    """A docstring's parts in order, each as its heading and its text. Prose has no heading."""
    parts = re.split(rf"^({'|'.join(HEADINGS)}):\n((?:(?:    .*)?\n)+)", doc(thing) + "\n", flags=re.M)
    found = [("", parts[0])]
    for heading, body, prose in zip(parts[1::3], parts[2::3], parts[3::3], strict=True):
        found += [(heading, textwrap.dedent(body)), ("", prose)]
    return [(heading, text.strip("\n")) for heading, text in found if text.strip()]


def doc(thing):
    return inspect.cleandoc(thing.__doc__ or "")


def entries(text):
    """The names and meanings under a heading."""
    pairs = (entry.partition(": ") for entry in re.split(r"\n(?=\S)", text))
    return {name: " ".join(meaning.split()) for name, _, meaning in pairs}


def call(name, thing):
    if (given := parameters(thing)) is None:
        return name
    plain = inspect.Signature([parameter.replace(annotation=inspect.Parameter.empty) for parameter in given])
    return name + str(plain)


def markdown(heading, text):
    if heading in COLUMNS:
        rows = "".join(f"\n| `{name}` | {meaning.replace('|', '&#124;')} |" for name, meaning in entries(text).items())
        return f"| {COLUMNS[heading]} | {'When' if heading == 'Raises' else 'Meaning'} |\n|---|---|{rows}"
    if heading == "Example":
        return f"```pycon\n{text}\n```"
    return f"Returns {text[0].lower()}{text[1:]}" if heading else text


def describe(name, thing):
    blocks = [f"### {name}"]
    if parameters(thing):
        blocks.append(f"`fedltsat.{call(name, thing)}`")
    blocks += [markdown(*section) for section in sections(thing)]
    for member_name, member in members(thing).items():
        first, *rest = [markdown(*section) for section in sections(member)] or [""]
        blocks += [
            f"**`{call(name if member_name == '__call__' else f'{name}.{member_name}', member)}`** {first}",
            *rest,
        ]
    return "\n\n".join(blocks)


def group(thing):
    if inspect.isclass(thing) and issubclass(thing, Exception):
        return "Errors"
    if inspect.isclass(thing) and fedltsat.Algorithm in thing.__mro__[1:]:
        return "Strategies"
    if thing.__module__.endswith((".compressed", ".standalone")):
        return "In an ordinary Flower app"
    if thing.__module__.startswith(("fedltsat.strategies", "fedltsat.tasks")) or inspect.isabstract(thing):
        return "Your own parts"
    return "Running"


def page():
    titles = ("Running", "Your own parts", "Strategies", "In an ordinary Flower app", "Errors")
    things = sorted(public().items(), key=lambda item: (inspect.isclass(item[1]), item[0] != "run", item[0].lower()))
    groups = {title: {name: thing for name, thing in things if group(thing) == title} for title in titles}
    index = [
        f"- {title}: " + ", ".join(f"[`{name}`](#{anchor(name, groups)})" for name in own)
        for title, own in groups.items()
    ]
    blocks = [INTRODUCTION.rstrip(), "\n".join(index)]
    for title, own in groups.items():
        blocks += [f"## {title}", *(describe(name, thing) for name, thing in own.items())]
    return "\n\n".join(blocks) + "\n"


def anchor(name, groups):
    """`run` and `Run` would share one, so Markdown numbers the second."""
    alike = [other for own in groups.values() for other in own if other.lower() == name.lower()]
    return name.lower() + f"-{alike.index(name)}" * (alike[0] != name)


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
