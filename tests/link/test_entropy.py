import math
import tracemalloc
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pcodec import ChunkConfig, DeltaSpec, ModeSpec, wrapped

from fedltsat.link.bits import read_varint, varint
from fedltsat.link.compressors import make_codec
from fedltsat.link.integers import CHUNK, read_integers, write_integers
from tests.support import links

SEEDS = st.integers(0, 2**32)
BITS = st.sampled_from([0.25, 0.5, 1, 2, 6])


def entropy(bits, length, dtype=float):
    return make_codec(f"entropy:bits={bits}", length, np.dtype(dtype))


@given(st.integers(0, 2**62))
def test_a_varint_reads_back_and_takes_a_byte_for_seven_bits(number):
    assert read_varint(varint(number) + b"\xff") == (number, max(1, -(-number.bit_length() // 7)))


@given(SEEDS, st.sampled_from([1, 7, 100, 300, 5000, CHUNK + 3]), st.floats(0, 1), st.integers(1, 30))
def test_integers_are_coded_without_loss(seed, length, density, width):
    random = np.random.default_rng(seed)
    integers = (random.integers(-(2**width), 2**width, length) * (random.random(length) < density**3)).astype(np.int32)
    np.testing.assert_array_equal(read_integers(write_integers(integers), length), integers)


@pytest.mark.parametrize("count", [1, 8, 30])
def test_a_short_code_takes_the_bits_that_counting_such_vectors_asks_for(count):
    integers = np.random.default_rng(0).permutation(np.int32([1, -1] * 50) * (np.arange(100) < count))
    ways = 101 * math.comb(100, count) * (count + 1) * 2**count  # How many, which, how many wider, and the signs.
    assert len(write_integers(integers)) <= math.ceil(math.log2(ways) / 8)


@pytest.mark.parametrize("bits", [0.25, 0.5, 1, 2, 4, 8])
@pytest.mark.parametrize("shape", ["standard_normal", "laplace", "standard_cauchy"])
@pytest.mark.parametrize("length", [5000, 100_000])
def test_a_code_has_about_the_bits_that_were_asked_for(bits, shape, length):
    vector = getattr(np.random.default_rng(0), shape)(size=length).astype(np.float32)
    spent = 8 * len(entropy(bits, length, np.float32).encode(vector))
    assert 0.7 * bits * length < spent < 1.06 * bits * length + 400


@pytest.mark.parametrize("bits", [0.25, 0.5, 1, 2, 4])
def test_the_error_on_normal_noise_is_within_three_decibels_of_shannons_bound(bits):
    vector, codec = np.random.default_rng(0).standard_normal(50_000), entropy(bits, 50_000)
    code = codec.encode(vector)
    bound = 4 ** -(8 * len(code) / len(vector))
    assert bound < np.mean((codec.decode(code, len(vector)) - vector) ** 2) < 2 * bound


@given(SEEDS, BITS, st.integers(1, 400), st.integers(-30, 30), st.sampled_from([np.float32, np.float64]), st.booleans())
def test_what_is_left_is_shorter_than_the_vector_at_any_scale(seed, bits, length, exponent, dtype, tied):
    values = np.random.default_rng(seed).standard_normal(length)
    vector, codec = ((np.sign(values) if tied else values) * 10.0**exponent).astype(dtype), entropy(bits, length, dtype)
    decoded = codec.decode(codec.encode(vector), length)
    assert decoded.dtype == dtype
    assert np.linalg.norm((vector - decoded).astype(float)) < np.linalg.norm(vector.astype(float))


@pytest.mark.parametrize(("value", "decoded"), [(0, 0), (5e-324, 0), (np.inf, np.nan), (np.nan, np.nan)])
def test_nothing_takes_a_byte_and_what_is_not_finite_stays_so(value, decoded):
    code = entropy(1, 1000).encode(np.full(1000, value, float))
    assert len(code) <= 1
    np.testing.assert_array_equal(entropy(1, 1000).decode(code, 1000), decoded)


@given(SEEDS, BITS, st.lists(st.tuples(st.floats(0.05, 20), st.integers(0, 40)), min_size=1, max_size=8))
def test_codes_add_up_exactly_and_in_any_order(seed, bits, terms):
    random, codec, weights = np.random.default_rng(seed), entropy(bits, 40), [weight for _, weight in terms]
    codes = [codec.encode(scale * random.standard_normal(40)) for scale, _ in terms]
    exact = [sum(w * Fraction(v) for w, v in zip(weights, row, strict=True)) for row in codec.decode_rows(codes).T]
    total = codec.add(codes, weights)
    assert codec.decode(total, 40).tolist() == exact
    assert codec.add(codes[::-1], weights[::-1]) == total


def test_codes_too_far_apart_for_an_exact_sum_have_none():
    codec = entropy(2, 10, np.float32)
    assert codec.add([codec.encode(np.full(10, scale, np.float32)) for scale in (1, 1e-9)]) is None


@given(SEEDS, st.sampled_from([50, 20_000]))
def test_a_damaged_code_gives_a_vector_or_nan_and_takes_little_memory(seed, length):
    random, codec = np.random.default_rng(seed), entropy(2, length)
    code = codec.encode(random.standard_normal(length))
    tracemalloc.start()
    for _ in range(20):
        damaged = bytearray(code)
        damaged[random.integers(min(len(code), 40))] = random.integers(256)
        with np.errstate(all="ignore"):
            assert codec.decode(bytes(damaged), length).shape == (length,)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 20 * 8 * length + 50_000


@pytest.mark.parametrize("length", [100, 20_000])
@pytest.mark.parametrize(
    "damage", [lambda code: b"", lambda code: code + bytes(2), lambda code: code * 50, lambda code: b"\xff" * 12 + code]
)
def test_an_empty_or_oversized_code_is_refused(length, damage):
    codec = entropy(1, length)
    assert np.isnan(codec.decode(damage(codec.encode(np.random.default_rng(0).standard_normal(length))), length)).all()


@pytest.mark.parametrize("length", [100, 2000, 200_000])
def test_the_code_of_a_vector_of_another_length_is_refused(length):
    code = entropy(1, 10**5).encode(np.random.default_rng(0).standard_normal(10**5))
    assert np.isnan(entropy(1, length).decode(code, length)).all()


@pytest.mark.parametrize("delta", [DeltaSpec.try_lookback(), DeltaSpec.try_consecutive(2)])
def test_a_pcodec_chunk_with_a_delta_coding_is_refused_since_it_could_ask_for_any_memory(delta):
    file, integers = wrapped.FileCompressor(), np.tile(np.random.default_rng(0).integers(0, 999, 50, np.int32), 40)
    chunk = file.chunk_compressor(integers, ChunkConfig(mode_spec=ModeSpec.classic(), delta_spec=delta))
    with pytest.raises(ValueError, match="damaged"):
        read_integers(file.write_header() + chunk.write_meta() + chunk.write_page(0), 2000)


@pytest.mark.long
@pytest.mark.parametrize(("bits", "error"), [(1, 1e-25), (0.5, 1e-15)])
def test_the_default_run_converges_on_a_bit_and_on_half_a_bit(fly, bits, error):
    run = fly(links(f"entropy:bits={bits}", "delta") | {"rounds": 1000}, base={})
    assert run.summary["error"] < error
    # A frame has 14 bytes of header and checksum, one of length, and two for the step.
    assert run.summary["bytes_up"] / 10_000 <= 14 + 1 + 2 + math.ceil(100 * bits / 8) + 1
