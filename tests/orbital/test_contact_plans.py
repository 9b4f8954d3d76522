import re

import pytest

from fedltsat import InputError
from fedltsat.files.times import iso
from fedltsat.orbital.sources import read_orbits
from fedltsat.settings import validate
from tests.samples import GMAT, STK_PAIRS, STK_TEXT

TIMES = [
    ("2024-01-20T21:50:00.500Z", "2024-01-20T22:00:00.750Z"),
    ("2024-02-01T03:00:00.000Z", "2024-02-01T03:05:00.000Z"),
]
UNMARKED = re.sub("Facility/|Satellite/|/Sensor/Eye", "", STK_PAIRS)


@pytest.fixture
def read(tmp_path):
    def read(text, settings=None):
        (tmp_path / "plan").write_text(text)
        plan = read_orbits(str(tmp_path / "plan"), ground=validate(settings or {}).ground)
        return [
            (plan.satellites[satellite].name, plan.station_names[station], iso(int(start)), iso(int(end)))
            for satellite, station, start, end, _ in zip(*plan.passes, strict=True)
        ]

    return read


@pytest.mark.parametrize(
    "text",
    [
        STK_TEXT,
        GMAT,
        STK_TEXT.replace("Satellite-Owl-To-Facility-Kiruna", "Place-Kiruna-To-Satellite-Owl").replace(
            "Owl-To-Kiruna", "Kiruna-To-Owl"
        ),
        STK_TEXT.replace("Owl-To-Fac", "Owl-Sensor-Eye-To-Fac").replace("Owl-To-Kiruna", "Eye-To-Kiruna"),
        f"   5 Mar 2024 10:00:00\n{STK_TEXT}\nGlobal Statistics\n-----------------\n"
        "Min Duration    2     1 Feb 2024 03:00:00.000     1 Feb 2024 03:05:00.000     300.000\n",
        re.sub(" +", " ", STK_TEXT),
        re.sub(" +", " ", GMAT),
        f"```\n{GMAT}```",
    ],
    ids=["stk", "gmat", "station first", "sensor", "statistics", "squeezed stk", "squeezed gmat", "fenced"],
)
def test_a_text_report_gives_its_passes_and_both_ends(read, text):
    assert read(text) == [("Owl", "Kiruna", *times) for times in TIMES]


def test_each_observer_of_a_gmat_report_is_a_station(read):
    second = GMAT.removeprefix("Target: Owl").replace("Kiruna", "Troll")
    assert sorted(row[1] for row in read(GMAT + second)) == ["Kiruna", "Kiruna", "Troll", "Troll"]


@pytest.mark.parametrize(
    ("text", "settings"),
    [
        (STK_PAIRS, {}),
        (UNMARKED.replace("Owl", "Satellite/Owl"), {}),
        (UNMARKED.replace('"From Object","To Object"', "station,satellite"), {}),
        (UNMARKED, {"ground.select": "Kiruna"}),
    ],
    ids=["all marked", "one marked", "titled", "selected"],
)
def test_a_station_that_comes_first_is_found_out(read, text, settings):
    assert read(text, settings) == [("Owl", "Kiruna", *TIMES[0]), ("Lark", "Kiruna", *TIMES[1])]


def test_a_station_file_tells_which_end_is_the_station(read, tmp_path):
    (tmp_path / "stations.csv").write_text("name,lat,lon\nKiruna,67.9,20.9")
    assert read(UNMARKED, {"ground.stations": str(tmp_path / "stations.csv")}) == read(STK_PAIRS)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (UNMARKED, "line 2: nothing says which of 'Kiruna' and 'Owl' is the satellite. Mark them as Satellite/"),
        (STK_TEXT.split("\n", 1)[1], "nothing says which of 'Owl' and 'Kiruna'"),
        (STK_PAIRS.replace("Facility", "Satellite"), "between two satellites"),
        (STK_TEXT.replace("UTCG", "EpSec"), "line 5: times are in EpSec"),
        (STK_TEXT[:-40], "line 8: .* cut short"),
        ("start,end\n01/10/2020 10:00,01/10/2020 10:05", "could be day/month or month/day"),
    ],
)
def test_what_would_take_a_guess_is_refused(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


@pytest.mark.parametrize(
    ("header", "dates", "days"),
    [
        ("start,end", ["13/10/2020"], ["2020-10-13"]),
        ("start,end", ["10/13/2020"], ["2020-10-13"]),
        ("start,end", ["10/10/2020"], ["2020-10-10"]),
        ("start,end", ["01/10/2020", "13/10/2020"], ["2020-10-01", "2020-10-13"]),
        ("start,end", ["10-01-2020", "10-13-2020"], ["2020-10-01", "2020-10-13"]),
        ("start (DD/MM/YYYY),end", ["01/10/2020"], ["2020-10-01"]),
        ("start,end\nUTC,UTC", ["2020-10-01"], ["2020-10-01"]),
    ],
)
def test_a_date_with_one_reading_is_read_and_settles_its_column(read, header, dates, days):
    rows = "".join(f"\n{date} 10:00,{date} 10:05" for date in dates)
    assert [row[2][:10] for row in read(header + rows)] == days


def test_two_spellings_of_one_name_get_a_warning(read, caplog):
    read(STK_PAIRS.replace("Kiruna", "KIRUNA", 1))
    assert "'KIRUNA' and 'Kiruna' are taken for two" in caplog.text
