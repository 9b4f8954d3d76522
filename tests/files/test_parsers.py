from datetime import UTC, datetime

import pytest
from hypothesis import given
from hypothesis import strategies as st

from fedltsat import InputError
from fedltsat.files.atomic import replacing
from fedltsat.files.table import csv_text, find_table, parse_number
from fedltsat.files.text import read_text
from fedltsat.files.times import iso, parse_time, to_ms

FORMATS = [
    "%Y-%m-%dT%H:%M:%S.%fZ",
    "%Y-%m-%d %H:%M:%S,%f",
    "%d %b %Y %H:%M:%S.%f",
    "%Y-%jT%H:%M:%S.%f",
    "%d.%m.%Y %I:%M:%S.%f %p",
]


@given(st.datetimes(datetime(1957, 1, 1), datetime(2200, 1, 1), timezones=st.just(UTC)), st.sampled_from(FORMATS))  # noqa: DTZ001
def test_a_time_reads_back_from_any_spelling(time, spelling):
    assert parse_time(time.strftime(spelling), "here") == time
    assert to_ms(parse_time(iso(to_ms(time)), "here")) == to_ms(time)


@pytest.mark.parametrize(
    "text", ["2026-03-01T05:30+05:30", "2026-02-28T20:30:00-0330", "2026-03-01", "2026-03-01T02:00+02"]
)
def test_an_offset_is_taken_off(text):
    assert parse_time(text, "here") == datetime(2026, 3, 1, tzinfo=UTC)


@pytest.mark.parametrize("text", ["2026-02-30", "2026-400", "2026-01-01T25:00", "52:51.9", "1 Foo 2026", ""])
def test_an_impossible_time_is_refused(text):
    with pytest.raises(InputError, match=r"here: .* is not a time"):
        parse_time(text, "here")


@given(st.floats(allow_nan=False, allow_infinity=False), st.sampled_from(".,"))
def test_a_number_reads_back_with_either_decimal_mark(number, mark):
    assert parse_number(repr(number).replace(".", mark), "here", "it", mark) == number


@given(st.text('=+-@ab,;" é', min_size=1).filter(lambda name: name == name.strip()))
def test_a_name_survives_a_table_and_is_never_a_formula(name):
    text = csv_text([["n", "name"], [1, name]])
    assert not text.split("\n")[1].removeprefix("1,").lstrip('"').startswith(tuple("=+-@")) or name.startswith('"')
    assert next(find_table(text, "here", {"name": ["name"], "n": ["n"]}, ["n", "name"]).rows()).cells["name"] == name


def test_a_cyrillic_code_page_is_told_from_a_western_one(tmp_path):
    text = "name,lat,lon\nМедвежьи Озёра,55.9,38.0\nЖелезногорск,56.3,93.5\n"
    (tmp_path / "stations.csv").write_bytes(text.encode("cp1251"))
    assert read_text(tmp_path / "stations.csv") == text


def test_an_oversized_file_is_refused_unread(tmp_path):
    with (tmp_path / "huge.tle").open("wb") as file:
        file.truncate(2**33)
    with pytest.raises(InputError, match="limit of 256 MB"):
        read_text(tmp_path / "huge.tle")


def test_a_failed_write_leaves_the_old_file(tmp_path):
    (tmp_path / "file").write_text("old")
    with pytest.raises(ZeroDivisionError), replacing(tmp_path / "file") as temporary:
        temporary.write_text(str(temporary.write_text("half") / 0))
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]
