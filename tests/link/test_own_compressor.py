import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fedltsat
from fedltsat.files.plugins import make_part
from tests.link import parts
from tests.support import ROOT, links, results

PARTS = "tests.link.parts"


def test_the_example_gets_feedback_and_so_converges_on_signs_alone(fly):
    example = {"modules": ROOT / "examples", "uplink.compressor": "scaled_sign:ScaledSign", "uplink.block": 3}
    assert fly(example | {"rounds": 150}).summary["error"] < 1e-12
    assert fly(example | {"rounds": 50, "uplink.feedback": "none"}).summary["error"] > 1e-3
    assert len((ROOT / "examples/scaled_sign.py").read_text().splitlines()) < 30


@pytest.mark.parametrize(
    "given",
    [
        {"uplink.compressor": f"{PARTS}:Plain:padding=9"},
        {"uplink.compressor": f"{PARTS}:Plain", "uplink.padding": 9},
        {"uplink.compressor": parts.Plain, "uplink.padding": 9},
        {"uplink.compressor": parts.Plain(9)},
    ],
)
def test_a_compressor_takes_its_own_settings_and_is_charged_its_own_bytes(fly, given):
    run, exact = fly(given), fly({"uplink.compressor": "none"})
    assert run.summary["error"] == exact.summary["error"]
    assert run.summary["bytes_up"] == 20 * 4 * (14 + 1 + 6 * 8 + 9)  # Header, length, weights and padding.


def test_a_random_compressor_resumes_to_the_same_bytes(fly):
    settings = links(f"{PARTS}:Dropout", "delta") | {"radio.loss": 0.1}
    whole, half = fly(settings), fly(settings | {"rounds": 9})
    fedltsat.resume(half.folder, rounds=20)
    assert results(half.folder) == results(whole.folder)
    assert len({row["bytes"] for row in whole.transfers}) > 3


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("NotBytes", "NotBytes.encode must return bytes, and returned ndarray"),
        ("TooShort", r"TooShort.decode must return the shape \(6,\), and returned \(5,\)"),
        ("Nothing", "Nothing.decode must return real numbers, and returned NoneType"),
        ("Noisy", "Noisy.decode gave two answers"),
        ("Unfinished", "Unfinished does not define decode"),
        ("np", "not a subclass of fedltsat.Compressor"),
        ("Plain:paddin=1", "Did you mean downlink.padding"),
        ("Plain:padding", "write each argument once"),
        ("Plain:padding=lots", "'lots' is not like Plain's default"),
    ],
)
def test_a_mistake_in_a_compressor_is_named_before_anything_is_written(fly, tmp_path, name, message):
    with pytest.raises(fedltsat.InputError, match=message):
        fly({"downlink.compressor": f"{PARTS}:{name}"})
    assert not list(tmp_path.glob("*/*"))


def test_a_built_in_compressor_takes_no_further_settings(fly):
    with pytest.raises(fedltsat.InputError, match=r"uplink\.padding"):
        fly({"uplink.padding": 3})


class Anything:
    def __init__(self, **arguments):
        self.arguments = arguments


VALUES = st.one_of(
    st.integers(-(2**60), 2**60),
    st.floats(allow_nan=False),
    st.booleans(),
    st.text("abc/", max_size=5).map("x{}".format),
    st.lists(st.integers(0, 9)),
)


@given(st.dictionaries(st.text("ab_", max_size=5).map("k{}".format), VALUES, max_size=4))
def test_arguments_after_a_class_read_as_python_writes_them(arguments):
    text = ", ".join(f"{name.replace('_', '-')}={value}" for name, value in arguments.items())
    np.testing.assert_equal(make_part(f"{__name__}:Anything:{text}", Anything, "key", None).arguments, arguments)
