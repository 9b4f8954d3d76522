import json
import math
import unicodedata

import pytest

from fedltsat import InputError
from fedltsat.orbital.mission import open_contact_plan
from fedltsat.orbital.sources import read_orbits
from fedltsat.orbital.sources.access import Recording
from fedltsat.orbital.sources.stations import read_stations
from fedltsat.settings import load_scenario, validate
from tests.orbits import rings, tle
from tests.samples import OMM_CSV, OMM_KVN, OMM_XML, RECORDS, STATIONS, STK, TLE

SAVED = {
    "with a mark": lambda text: text.encode("utf-8-sig"),
    "as UTF-16": lambda text: text.encode("utf-16"),
    "as unmarked UTF-16": lambda text: text.encode("utf-16-be"),
    "in a code page": lambda text: text.encode("cp1252"),
    "with accents apart": lambda text: unicodedata.normalize("NFD", text).encode(),
    "with CRLF": lambda text: text.replace("\n", "\r\n").encode(),
    "with CR": lambda text: text.replace("\n", "\r").encode(),
    "with blank lines": lambda text: ("\n" + text.replace("\n", "\n\n")).encode(),
    "with no last newline": lambda text: text.rstrip().encode(),
    "with trailing spaces": lambda text: text.replace("\n", "  \n").encode(),
}
SPREADSHEET = {
    "with semicolons and decimal commas": lambda text: text.replace(",", ";").replace(".", ",").encode(),
    "with tabs": lambda text: text.replace(",", "\t").encode(),
    "with a title": lambda text: ("My export,,\nsep=,\n\n" + text).encode(),
    "with empty cells": lambda text: (text.replace("\n", ",,\n") + ",,,\n").encode(),
    "with spaces": lambda text: text.replace(",", ", ").encode(),
}


@pytest.fixture
def read(tmp_path):
    def read(content, kind="orbits"):
        path = tmp_path / "input.txt"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        if kind == "stations":
            return read_stations(validate({"ground.stations": str(path)}).ground)
        source = read_orbits(str(path))
        if isinstance(source, Recording):
            return [s.name for s in source.satellites], source.station_names, [c.tolist() for c in source.passes[:4]]
        return [(s.id, s.name, [round(km, 3) for km in s.orbit.sgp4(2461101.0, 0.0)[1]]) for s in source]

    return read


@pytest.mark.parametrize("text", [OMM_CSV, OMM_KVN, OMM_XML, json.dumps(RECORDS)], ids=["csv", "kvn", "xml", "json"])
def test_every_form_of_omm_gives_the_orbit_of_the_tle(read, text):
    assert read(text) == read(TLE)
    assert [entry[:2] for entry in read(text)] == [(7, "TROMSØ-1"), (8, "1 KUNS-PF")]


@pytest.mark.parametrize("way", SAVED)
@pytest.mark.parametrize(
    "text", [TLE, OMM_CSV, OMM_KVN, OMM_XML, STK, STATIONS], ids=["tle", "csv", "kvn", "xml", "stk", "stations"]
)
def test_a_file_reads_the_same_however_it_was_saved(read, text, way):
    kind = "stations" if text is STATIONS else "orbits"
    assert read(SAVED[way](text), kind) == read(text, kind)


@pytest.mark.parametrize("way", SPREADSHEET)
@pytest.mark.parametrize("text", [OMM_CSV, STK, STATIONS], ids=["omm", "stk", "stations"])
def test_a_table_reads_the_same_after_a_spreadsheet(read, text, way):
    kind = "stations" if text is STATIONS else "orbits"
    assert read(SPREADSHEET[way](text), kind) == read(text, kind)


def test_element_sets_come_with_any_kind_of_name_and_number(read):
    text = f"{tle(5)}0 ISS\n{tle(6)}ISS\n{tle(100_123)}2021-050D\n{tle(9)}"
    assert [entry[:2] for entry in read(text)] == [(5, "5"), (6, "ISS"), (100_123, "ISS"), (9, "2021-050D")]
    assert read(json.dumps(RECORDS[0] | {"NORAD_CAT_ID": 799_500_123}))[0][0] == 799_500_123


def test_the_newest_set_of_a_repeated_satellite_wins_and_keeps_its_place(read, caplog):
    old, new = tle(5, day=-2), tle(5, anomaly=90)
    assert read(old + tle(6) + new) == read(new + tle(6) + old) == read(new + tle(6))
    assert "repeat" in caplog.text


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (TLE[:-30], "line 6: an element line has 69 characters, not 40"),
        (TLE.rsplit("\n", 2)[0], "line 5: line 2 of an element set is missing"),
        (TLE.replace(" 97.0", " 98.0", 1), "line 3: the checksum"),
        (tle(1)[:70] + tle(2)[70:], "line 2: satellite 00002 follows"),
        ("<!DOCTYPE html><html>Not found", "line 1: this is a saved web page"),
        ("No GP data found", "line 1: not a TLE"),
        ("", "it is empty"),
        ('<!DOCTYPE a [<!ENTITY b "c">]>' + OMM_XML, "entities are not allowed"),
        (OMM_XML[:-20], "line 1: not valid XML"),
        (json.dumps(RECORDS, indent=1)[:-30], r"line \d+: not valid JSON"),
        (json.dumps([RECORDS[0] | {"ECCENTRICITY": 2}]), "record 1: ECCENTRICITY 2 is outside"),
        (json.dumps([RECORDS[0] | {"MEAN_ELEMENT_THEORY": "DSST"}]), "only SGP4"),
        (OMM_CSV[:-90], "line 3: .* is missing"),
        (STK.replace("22:00:00.750", "21:00"), "line 2: the pass ends before it starts"),
        (STK.replace("03:05:00.000", "03:04"), "line 3: the times are 240 s apart"),
        (STK.replace("UTCG", "LCLG"), "times are in LCLG"),
        (STK.replace("1 Feb 2024", "01/02/2024"), "line 3, start: .* day/month or month/day"),
        (b"PK\x03\x04", "spreadsheet"),
        (tle(1) * 200_001, "limit of 200,000"),
    ],
    ids=lambda value: value[:24] if isinstance(value, str) else "bytes",
)
def test_a_bad_orbit_file_is_refused_with_its_place_and_cause(read, text, message):
    with pytest.raises(InputError, match=f"input.txt.*{message}"):
        read(text)


def test_stk_reports_name_their_ends_either_way_round(read):
    header = '"Start Time (UTCG)","Stop Time (UTCG)","To Object","From Object"\n'
    times = "1 Jan 2024 00:00:00.000,1 Jan 2024 00:05:00.000"
    text = f'{header}{times},"To Place Kiruna","From Satellite A"\n{times},"To Satellite B","From Facility Kiruna"\n'
    assert read(text) == (["A", "B"], ["Kiruna"], [[0, 1], [0, 0], [1704067200000] * 2, [1704067500000] * 2])


def test_stk_statistics_are_not_passes_and_each_table_is_a_satellite(read):
    statistics = '\nGlobal Statistics\n"Min Duration",2,1 Feb 2024 03:00:00.000,1 Feb 2024 03:05:00.000,300.000\n'
    assert read(STK + statistics + STK)[2][0] == [0, 0, 1, 1]


@pytest.mark.parametrize(
    "text",
    [
        "Station;LAT;Lon;Alt (km);Min elevation;Antennas\nCape;33,9 S;18,5 E;1,2;5;2",
        'longitude,latitude,name,height,mask,antennas\nE 18.5,33°54\'S,Cape,"1,200",5°,2',
        "name\tlat\tlong\taltitude_m\tmin_elevation\tantennas\nCape\t\u221233.9\t+18.5\t1 200\t5\t2",
        json.dumps(
            {
                "type": "Feature",
                "geometry": {"type": "Point", "coordinates": [18.5, -33.9, 1200]},
                "properties": {"Name": "Cape", "min_elevation": 5, "antennas": 2},
            }
        ),
    ],
)
def test_a_station_may_be_written_in_many_ways(read, text):
    (station,) = read(text, "stations")
    assert tuple(vars(station).values()) == ("Cape", pytest.approx(-33.9), 18.5, 1200, 5, 2, None, None)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            "name,lat,lon\nA,1,2\nAlice,133.88,-23.7",
            "line 3: latitude 133.88 is outside -90..90. Are latitude and longitude swapped",
        ),
        ("name,lat,lon\nA,18 E,33 S", "line 2: .*swapped"),
        ("name,lat,lon\nA,-33 S,18", "both a sign and a hemisphere"),
        ("name,lat,lon\nA,33,9,18,4", "line 2: 5 cells under 3 titles"),
        ("name,lat,lon\nA,,18", "line 2: latitude is missing"),
        ("name,lat,lon\nA,nan,18", "not a number"),
        ("name,lat,lat,lon\nA,1,2,3", "two columns"),
        ("A,1,2", "no header"),
        ("name,lat,lon\nA,1,2\nTotal,1,2", "line 3: 'Total' looks like"),
        ("name,lat,lon\nTromsø,1,2\nB".encode() + b"\xff,1,2", "line 3: a byte that is not UTF-8"),
        ("name,lat,lon\n", "no stations"),
        ('{"features": [{"geometry": {"type": "Polygon"}}]}', "feature 1: a station must be a Point"),
        ("name,lat,lon\n" + "A,1,2\n" * 5001, "limit of 5,000"),
    ],
    ids=lambda value: str(value)[:24],
)
def test_a_bad_station_file_is_refused_with_its_place_and_cause(read, text, message):
    with pytest.raises(InputError, match=f"input.txt.*{message}"):
        read(text, "stations")


def test_satellites_and_stations_are_picked_by_pattern_and_count(tmp_path):
    (tmp_path / "rings.tle").write_text(rings())
    picks = {"constellation.select": "sat 2*, 5", "constellation.count": 3, "ground.select": ["tromsø", "S*"]}
    chosen = load_scenario(None, {"constellation.orbits": tmp_path / "rings.tle"} | picks)
    sky = open_contact_plan(chosen.constellation, chosen.ground)
    assert [satellite.id for satellite in sky.satellites] == [2, 5, 20]
    assert [station.name for station in sky.stations] == ["Sioux Falls", "Sanya", "Tromsø", "Shadnagar"]
    with pytest.raises(InputError, match="Did you mean Tromsø"):
        open_contact_plan(chosen.constellation, validate({"ground.select": "Tromso"}).ground)


REAL = {
    "orbits/bugsat-1.tle": 1,
    "orbits/geo.tle": 574,
    "orbits/iridium-33-debris.json": None,
    "orbits/iridium-next.json": 80,
    "orbits/iridium-next.tle": 80,
    "orbits/one-satellite-omm.csv": 1,
    "orbits/one-satellite-omm.xml": 1,
    "orbits/planet.tle": 136,
    "orbits/starlink.tle": 10_238,
    "access/bugsat-1-stk-passes.csv": 1,
    "access/stk-chain-45-satellites.csv": 45,
    "access/stk-one-satellite.csv": 1,
}


@pytest.mark.parametrize("name", REAL)
def test_a_real_file_loads_whole_and_a_run_trains_on_it(data, fly, name):
    path = data / name
    source, count = read_orbits(str(path)), REAL[name] or len(json.loads(path.read_text()))
    if isinstance(source, Recording):
        assert len(source.passes.start_ms) == len(path.read_text().strip().splitlines()) - 1
    assert len(getattr(source, "satellites", source)) == count
    small = {"constellation.count": min(count, 150), "schedule.cohort": math.ceil(min(count, 150) / 4), "rounds": 12}
    run = fly(small | {"constellation.orbits": path})
    assert run.summary["error"] < 0.25 * run.rounds[0]["error"]


@pytest.mark.parametrize(
    ("name", "count", "first"), [("ksat", 36, ("Prudhoe Bay", 70.2)), ("aws", 12, ("Alaska", 71.29))]
)
def test_real_stations_load_whole_and_a_run_trains_over_them(data, fly, read, name, count, first):
    stations = read((data / f"stations/{name}.geojson").read_bytes(), "stations")
    assert (len(stations), (stations[0].name, stations[0].latitude_degrees)) == (count, first)
    assert fly({"ground.stations": data / f"stations/{name}.geojson"}).summary["error"] < 1e-3
