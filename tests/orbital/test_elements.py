import json
import re

import numpy as np
import pytest
from sgp4.io import fix_checksum
from skyfield.iokit import parse_tle_file

from fedltsat import InputError
from fedltsat.files.times import DAY_MS
from fedltsat.orbital.sources import read_orbits
from tests.orbits import START_MS, tle
from tests.samples import OMM_CSV, RECORDS, omm_csv, omm_kvn, omm_xml

FIRST, SECOND = tle(41, 15.05, 53, 10, 20, perigee=270, drag=2e-5).splitlines()
THREE = "".join(f"SAT {number}\n{tle(number, anomaly=number)}" for number in (1, 2, 3))


@pytest.fixture
def read(tmp_path):
    def read(text, start_ms=None):
        (tmp_path / "orbits").write_text(text)
        return read_orbits(str(tmp_path / "orbits"), start_ms)

    return read


def edited(line, column, text):
    """The set with `text` written from this column on, and its checksums put right."""
    lines = [FIRST, SECOND]
    lines[line - 1] = lines[line - 1][: column - 1] + text + lines[line - 1][column - 1 + len(text) :]
    return "".join(fix_checksum(line) + "\n" for line in lines)


@pytest.mark.parametrize(
    "text",
    [
        "1 1\nScout\n" + edited(2, 9, "53.00000"),
        edited(2, 9, "053.0000 010.0000"),
        edited(2, 18, "10.00000"),
        edited(2, 9, "  53.000"),
        edited(2, 53, "15.05      "),
        edited(1, 10, " " * 8),
        edited(1, 34, "+.00000500 +00000-0 +20000-4"),
        edited(1, 34, "0.00000500"),
        edited(1, 63, " "),
        edited(1, 63, "2"),
        f"{FIRST}\n{SECOND}   0.0   1440.0   360.0\n",
        f"Elements of the week\n\n{THREE}/EX\n",
        f"To all stations\n1 set follows, 2 tomorrow\n{THREE}-----\n3 objects found\nSent from my phone\n",
    ],
)
def test_what_skyfield_reads_gives_the_same_orbits_here(read, text):
    theirs = [s.model for s in parse_tle_file(text.encode().splitlines())]
    ours = [satellite.orbit for satellite in read(text)]
    assert len(ours) == len(theirs) > 0
    for mine, model in zip(ours, theirs, strict=True):
        assert np.array(mine.sgp4(2461102.0, 0)[1]) == pytest.approx(model.sgp4(2461102.0, 0)[1], abs=1e-3)


def test_a_bulletin_keeps_its_names_and_says_what_it_left_out(read, caplog):
    assert [s.name for s in read(f"Elements of the week\n\n{THREE}/EX\n")] == ["SAT 1", "SAT 2", "SAT 3"]
    assert "'/EX' (line 12)" in caplog.text


def test_a_set_whose_spaces_a_web_page_squeezed_is_the_same_orbit(read):
    plain, squeezed = (read(text)[0].orbit for text in (tle(41), re.sub(" +", " ", tle(41))))
    assert np.array(squeezed.sgp4(2461102.0, 0)[1]) == pytest.approx(plain.sgp4(2461102.0, 0)[1], abs=1e-3)


@pytest.mark.parametrize(
    ("line", "column", "text", "field"),
    [
        (1, 21, "400", "epoch"),
        (1, 55, "2O000", r"drag term B\*"),
        (2, 9, "253.0000", "inclination"),
        (2, 18, " 1O.0000", "right ascension of the node"),
        (2, 27, "00x1000", "eccentricity"),
        (2, 35, "270,0000", "argument of perigee"),
        (2, 44, "        ", "mean anomaly"),
        (2, 53, "15.0500000O", "mean motion"),
    ],
)
def test_a_refusal_names_the_field(read, line, column, text, field):
    with pytest.raises(InputError, match=f"line {line}: the {field}"):
        read(edited(line, column, text))


@pytest.mark.parametrize("form", [omm_csv, omm_kvn, omm_xml, json.dumps])
@pytest.mark.parametrize("sign", [{"EPHEMERIS_TYPE": 4}, {"MEAN_ELEMENT_THEORY": "SGP4-XP"}, {"AGOM": 0.01}])
def test_sgp4_xp_is_refused_by_name_in_every_form_of_omm(read, form, sign):
    with pytest.raises(InputError, match="these are SGP4-XP elements"):
        read(form([RECORDS[0] | sign]))


def test_sgp4_xp_is_refused_by_name_among_other_element_sets(read):
    with pytest.raises(InputError, match="line 10: these are SGP4-XP elements"):
        read(THREE + edited(1, 63, "4"))


@pytest.mark.parametrize(("start_day", "used_day"), [(-5000, -2800), (-2799, -2800), (-16, -30), (-14, 0), (90, 0)])
def test_the_set_nearest_the_start_is_used(read, start_day, used_day):
    history = "".join(tle(5, day=day) for day in (-30, 0, -2800))
    (satellite,) = read(history, START_MS + start_day * DAY_MS)
    assert satellite.epoch_ms == START_MS + used_day * DAY_MS


def test_an_omm_table_may_have_a_row_of_units_and_a_code_fence(read):
    header, rows = OMM_CSV.split("\n", 1)
    units = ",".join({"MEAN_MOTION": "rev/day", "INCLINATION": "deg"}.get(key, "") for key in RECORDS[0])
    pasted = read(f"```csv\n{header}\n{units}\n{rows}```\n")
    assert [s.orbit.sgp4(2461102.0, 0) for s in pasted] == [s.orbit.sgp4(2461102.0, 0) for s in read(OMM_CSV)]
    with pytest.raises(InputError, match="INCLINATION is in rad"):
        read(f"{header}\n{units.replace('deg', 'rad')}\n{rows}")
