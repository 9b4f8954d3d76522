"""All that is public tells `help()` what a user needs, with an example that works."""

import doctest
import inspect
from dataclasses import dataclass

import numpy as np
import pytest

import fedltsat
from tests import api_page
from tests.api_page import doc, entries, members, parameters, public, sections


def described(thing):
    return {name.lstrip("*") for heading, text in sections(thing) if heading == "Args" for name in entries(text)}


def names(thing):
    return {parameter.name for parameter in parameters(thing) or ()}


@pytest.mark.parametrize("name", fedltsat.__all__)
def test_a_public_docstring_describes_every_argument_and_no_other(name):
    thing = public()[name]
    bases = [base for base in getattr(thing, "__mro__", ())[1:] if base in public().values()]
    inherited = {argument for base in bases for argument in described(base)}
    assert sections(thing)[0][0] == ""
    assert names(thing) - inherited <= described(thing) <= names(thing)
    if inspect.isfunction(thing):
        assert "Returns" in dict(sections(thing))
    assert [own for own, member in members(thing).items() if not doc(member)] == []
    assert [own for own, member in members(thing).items() if described(member) != names(member)] == []


@pytest.mark.parametrize("name", fedltsat.__all__)
def test_a_public_docstrings_example_works(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("fedltsat.report.write_report", lambda folder: None)  # It would take longer than the runs.
    thing, complaints = public()[name], []
    assert ">>>" in dict(sections(thing)).get("Example", "")
    text = "\n\n".join(map(doc, [thing, *members(thing).values()]))
    imported = {"__name__": "__main__", "fedltsat": fedltsat, "np": np, "dataclass": dataclass}
    test = doctest.DocTestParser().get_doctest(text, imported, name, None, 0)
    assert doctest.DocTestRunner(verbose=False).run(test, out=complaints.append).failed == 0, "".join(complaints)


def test_the_api_page_is_up_to_date():
    assert api_page.PAGE.read_text(encoding="utf-8") == api_page.page(), "Run: python -m tests.api_page"
