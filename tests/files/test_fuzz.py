import random

import pytest

from tests.fuzz import FLOOD_CHARACTERS, PARSERS, attempt, damaged, flooded


@pytest.mark.parametrize("name", PARSERS)
def test_a_damaged_input_is_read_or_refused_within_the_caps(name, tmp_path):
    chance, text = random.Random(name), PARSERS[name][1]
    assert attempt(name, text.encode(), tmp_path / "input")
    taken = [attempt(name, damaged(text, chance), tmp_path / "input") for _ in range(80)]
    assert not all(taken)


@pytest.mark.parametrize("name", PARSERS)
def test_a_flood_is_read_or_refused_within_the_caps(name, tmp_path):
    chance, text = random.Random(name), PARSERS[name][1]
    for token in "([{<":
        assert not attempt(name, token.encode() * FLOOD_CHARACTERS, tmp_path / "input")
    for token in ("(", "[", " ", "9", "a.", None):
        attempt(name, flooded(text, chance, token), tmp_path / "input")


@pytest.mark.parametrize(
    ("name", "start", "token", "end"),
    [
        ("scenario", "", "a.", "a = 1"),
        ("scenario", "[", '"a".', "a]"),
        ("scenario", "rounds = ", "9", ""),
        ("set", "rounds=", "[", ""),
        ("set", "rounds=", "9", ""),
        ("outages", "", "9", "@1..2"),
    ],
)
def test_what_once_hung_or_crashed_is_refused(name, start, token, end, tmp_path):
    assert not attempt(name, (start + token * 20_000 + end).encode(), tmp_path / "input")
