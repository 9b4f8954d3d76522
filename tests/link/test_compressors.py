import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fedltsat import InputError
from fedltsat.link.bits import pack, unpack
from fedltsat.link.compressors import make_codec
from fedltsat.link.feedback import Channel

SPECS = [
    "none",
    "uniform",
    "uniform:levels=1000,min=-10,max=10",
    "adaptive:bits=1",
    "adaptive:bits=3,block=7",
    "rand:fraction=0.3",
    "top:fraction=0.02",
    "top:fraction=0.5",
    "top+adaptive:bits=4",
    "rand+uniform",
]


@st.composite
def matrices(draw):
    random = np.random.default_rng(draw(st.integers(0, 2**32)))
    values = random.standard_normal((draw(st.integers(1, 4)), draw(st.integers(1, 600)))) * 10.0 ** draw(
        st.integers(-20, 20)
    )
    return values.astype(draw(st.sampled_from([np.float32, np.float64])))


def through(spec, vectors, first_seed=0):
    codec = make_codec(spec, vectors.shape[1], vectors.dtype)
    codes = codec.encode_rows(vectors, lambda: np.arange(first_seed, first_seed + len(vectors), dtype=np.uint64))
    assert [len(code) for code in codes] == [codec.size] * len(vectors)
    return codec.decode_rows(codes)


@given(st.integers(1, 32), st.lists(st.integers(0, 2**32 - 1), min_size=1, max_size=40))
def test_packed_bits_are_one_little_endian_number(width, numbers):
    codes = [number % 2**width for number in numbers]
    packed = pack(np.array([codes]), width)
    assert int.from_bytes(packed.tobytes(), "little") == sum(code << width * at for at, code in enumerate(codes))
    assert unpack(packed, len(codes), width).tolist() == [codes]


@given(st.sampled_from(SPECS), matrices())
def test_a_row_is_coded_alike_alone_and_in_a_batch(spec, vectors):
    decoded = through(spec, vectors)
    assert decoded.dtype == vectors.dtype
    np.testing.assert_array_equal(decoded[-1:], through(spec, vectors[-1:], len(vectors) - 1))


@given(st.sampled_from(SPECS), st.integers(1, 300), st.integers(0, 2**32))
def test_any_bytes_decode_to_a_vector_of_the_right_length(spec, length, seed):
    codec = make_codec(spec, length, np.dtype(float))
    with np.errstate(all="ignore"):
        assert codec.unpack(np.random.default_rng(seed).integers(0, 256, (2, codec.size), np.uint8)).shape == (
            2,
            length,
        )


@given(matrices())
def test_no_compression_is_exact(vectors):
    np.testing.assert_array_equal(through("none", vectors), vectors)


def test_uniform_is_the_papers_formula_and_clips_outside_its_range():
    values = np.array([[-7, -1, -0.91, -0.89, 0.09, 0.11, 1, 1.09, 3]])
    np.testing.assert_allclose(
        through("uniform:levels=10,min=-1,max=1", values), [[-1, -1, -1, -0.8, 0, 0.2, 1, 1, 1]], atol=1e-15
    )
    codec = make_codec("uniform", 2, values.dtype)
    assert codec.saturates(np.array([[0, 1.09], [0, 1.11]])).tolist() == [False, True]


@given(matrices(), st.integers(1, 16))
def test_adaptive_is_within_half_a_step_in_each_block(vectors, bits):
    error = np.abs(through(f"adaptive:bits={bits},block=50", vectors) - vectors)
    for at in range(0, vectors.shape[1], 50):
        block = vectors[:, at : at + 50]
        rounding = 8 * np.finfo(vectors.dtype).eps * np.abs(block).max(axis=1)
        assert (error[:, at : at + 50].max(axis=1) <= np.ptp(block, axis=1) / (2**bits - 1) / 2 + rounding).all()


@given(matrices(), st.sampled_from([0.01, 0.3, 1.0]))
def test_top_keeps_the_largest_and_zeroes_the_rest(vectors, fraction):
    kept = max(1, round(fraction * vectors.shape[1]))
    least = np.sort(np.abs(vectors), axis=1)[:, [-kept]]
    np.testing.assert_array_equal(
        through(f"top:fraction={fraction}", vectors), np.where(np.abs(vectors) >= least, vectors, 0)
    )


def test_rand_keeps_each_entry_equally_often_without_rescaling():
    decoded = through("rand:fraction=0.2", np.ones((4000, 50)))
    assert set(decoded.sum(axis=1)) == {10}
    np.testing.assert_allclose(decoded.mean(axis=0), 0.2, atol=0.025)


@pytest.mark.parametrize(
    ("spec", "size"),
    [
        ("none", 800),
        ("uniform", 50),
        ("uniform:levels=1000", 125),
        ("adaptive:bits=4", 50 + 16),
        ("rand:fraction=0.2", 160 + 4),
        ("top:fraction=0.1", 80 + 9),
        ("top:fraction=0.5", 400 + 13),
        ("top:fraction=0.1+adaptive:bits=4", 5 + 16 + 9),
    ],
)
def test_a_code_is_as_short_as_its_bits(spec, size):
    assert make_codec(spec, 100, np.dtype(float)).size == size


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        ("adaptve", "Did you mean adaptive"),
        ("adaptive:bit=4", "Did you mean bits"),
        ("adaptive:bits=0", "outside 1..16"),
        ("adaptive:bits=2.5", "whole"),
        ("uniform:min=1,max=1", "less than"),
        ("adaptive+top", "chain"),
        ("top+rand", "chain"),
        ("top:fraction=nan", "not a number"),
    ],
)
def test_a_bad_compressor_is_explained(spec, message):
    with pytest.raises(InputError, match=message):
        make_codec(spec, 10, np.dtype(float))


def delivered(feedback, messages):
    channel = Channel(make_codec("top:fraction=0.2", messages.shape[1], messages.dtype), feedback)
    mine = theirs = np.zeros((1, messages.shape[1]))
    received = []
    for message in messages:
        codes, mine, _ = channel.send(message[None], mine, None)
        theirs = channel.receive(codes, theirs)
        received.append(theirs[0])
    return np.array(received), mine[0]


def test_cache_feedback_delivers_everything_but_the_last_residual():
    messages = np.random.default_rng(0).standard_normal((30, 20))
    received, residual = delivered("cache", messages)
    np.testing.assert_allclose(received.sum(axis=0) + residual, messages.sum(axis=0), atol=1e-12)


def test_delta_feedback_delivers_a_steady_message_exactly_and_no_feedback_never_does():
    messages = np.tile(np.random.default_rng(0).standard_normal(20), (5, 1))
    np.testing.assert_array_equal(delivered("delta", messages)[0][-1], messages[-1])
    assert np.count_nonzero(delivered("none", messages)[0][-1]) == 4
