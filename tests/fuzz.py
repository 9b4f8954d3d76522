"""Seeded fuzzing of the text parsers. Each input must give a result or an `InputError`, within the caps.

`python -m tests.fuzz CASES [SEED] [PARSER]...` runs for longer than the tests do.
"""

import contextlib
import json
import logging
import random
import re
import signal
import sys
import tempfile
import tracemalloc
from pathlib import Path

import numpy as np

from fedltsat.errors import InputError
from fedltsat.files.table import parse_number
from fedltsat.files.times import parse_time
from fedltsat.link.compressors import make_codec
from fedltsat.orbital.geometry.planes import parse_planes
from fedltsat.orbital.mission import open_contact_plan
from fedltsat.orbital.network.outages import parse_outages
from fedltsat.orbital.sources import read_orbits
from fedltsat.orbital.sources.stations import read_stations
from fedltsat.settings import load_scenario, parse_assignments, validate
from fedltsat.settings.rates import parse_rate
from tests import samples

# Far above what reading takes, and far below what a parser takes if its work grows with the square of a flood.
CAP_CPU_SECONDS = 5
CAP_BYTES = 64 * 2**20
FLOOD_CHARACTERS = 60_000  # They fit in the part of a file by which its format is told.
TOKENS = [
    *"([{<\"'`,;|\t\n -+=.:/\\#09e°é\u0301\u00b2\u0663\0",
    *("\n\n", " \n", "()", "(a", "[[", "]", ")", "1,", "1 ", "a.", "a,", "a ", "1:", "1.", "```\n", "<!--", "<a>"),
    *("e999", "9" * 30, "nan", "inf", "-To-", "Satellite/", "Satellite-a-To-", "Start Time ", "AOS", "\\ud800", "null"),
    *(" S", "rad", "km", '{"a":', "\n1 ", "\n2 ", "a=1\n", "Target:", " to ", "/Sensor/", "0001", "9999"),
]

SETTINGS = validate({"constellation.orbits": "walker-star:satellites=4,planes=2"})
CONTACTS = open_contact_plan(SETTINGS.constellation, SETTINGS.ground)


def orbits(path):
    return read_orbits(str(path))


def stations(path):
    return read_stations(SETTINGS.ground.model_copy(update={"stations": str(path)}))


def of_text(parse):
    return lambda path: parse(path.read_bytes().decode(errors="replace"))


PARSERS = {
    "tle": (orbits, samples.TLE),
    "omm-csv": (orbits, samples.OMM_CSV),
    "omm-kvn": (orbits, samples.OMM_KVN),
    "omm-xml": (orbits, samples.OMM_XML),
    "omm-json": (orbits, json.dumps(samples.RECORDS)),
    "stk-csv": (orbits, samples.STK_PAIRS),
    "stk-text": (orbits, samples.STK_TEXT),
    "gmat": (orbits, samples.GMAT),
    "passes": (orbits, samples.PASSES),
    "stations": (stations, samples.MARKED_STATIONS),
    "geojson": (stations, samples.GEOJSON),
    "satnogs": (stations, samples.SATNOGS),
    "scenario": (load_scenario, samples.SCENARIO),
    "set": (of_text(lambda text: load_scenario(None, dict(parse_assignments([text])))), "solver.steps=12"),
    "pattern": (of_text(lambda text: read_orbits(f"sso:{text}")), "satellites=4,planes=2,altitude=550.5,ltan=10:30"),
    "compressor": (of_text(lambda text: make_codec(text, 100, np.dtype("f4"))), "top:fraction=0.1+adaptive:bits=4"),
    "rate": (of_text(lambda text: parse_rate(text, "here")), "9.6 kbit/s"),
    "link budget": (of_text(lambda text: parse_rate(text, "here")), "dvb-s2:ghz=8.2,eirp-dbw=-5,gt-db=20,baud=1e6"),
    "planes": (of_text(lambda text: parse_planes(text, CONTACTS.satellites)), "1, 2; P2-S1,4"),
    "outages": (of_text(lambda text: parse_outages(text, CONTACTS)), "1@2..5.5, 2@3.."),
    "time": (of_text(lambda text: parse_time(text, "here")), "2026-03-01T05:30:10.5+05:30"),
    "number": (of_text(lambda text: parse_number(text, "here", "it", ".")), "-1,234.5"),
}


def damaged(text, chance):
    """A few edits, as a slip of the hand, a bad paste or a cut download makes them."""
    data = text.encode()
    for _ in range(chance.choice([1, 1, 2, 4])):
        at, other = (chance.randint(0, len(data)) for _ in range(2))
        pieces = [chance.choice(TOKENS).encode()] * 4 + [b"", chance.randbytes(2), data[other : other + 80]]
        data = data[:at] + chance.choice(pieces) + data[at + chance.choice([0, 0, 1, 1, 2, 5, 20, 10_000]) :]
    return data


def flooded(text, chance, token=None):
    """One token very many times over, at the start or beside some word, and perhaps with nothing after it."""
    token = token or chance.choice(TOKENS)
    edges = [edge.start() for edge in re.finditer(r"\b|$", text)]
    at = chance.choice(edges) if chance.random() < 0.9 else 0
    rest = chance.choice([text[at:], text[at:], ""])
    return (text[:at] + token * (FLOOD_CHARACTERS // len(token)) + rest).encode()


def attempt(name, data, path):
    """Whether the parser took the input. Anything but a result or an `InputError` within the caps is raised."""

    def give_up(*_):
        raise TimeoutError(f"{name} hangs")

    path.write_bytes(data)
    with contextlib.ExitStack() as stack:
        stack.callback(signal.signal, signal.SIGVTALRM, signal.signal(signal.SIGVTALRM, give_up))
        stack.callback(signal.setitimer, signal.ITIMER_VIRTUAL, 0)
        tracemalloc.start()
        stack.callback(tracemalloc.stop)
        signal.setitimer(signal.ITIMER_VIRTUAL, CAP_CPU_SECONDS)
        try:
            PARSERS[name][0](path)
        except InputError:
            return False
        finally:
            assert tracemalloc.get_traced_memory()[1] < CAP_BYTES
    return True


def main(cases, seed="0", *names):
    logging.disable()
    failures = 0
    with tempfile.TemporaryDirectory() as folder:
        for name in names or PARSERS:
            chance = random.Random(f"{name} {seed}")
            for case in range(int(cases)):
                data = (damaged if case % 10 else flooded)(PARSERS[name][1], chance)
                try:
                    attempt(name, data, Path(folder) / "input")
                except Exception as error:
                    failures += 1
                    brief = re.sub(rb"(.{1,30}?)\1{50,}", rb"<\1 ...>", data, flags=re.S)
                    print(f"{name}, case {case}: {error!r:.200}\n    {brief!r:.700}", flush=True)
    print(f"{failures} failures")
    return bool(failures)


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
