"""Pixels: their formats, their bands and their scale."""

import io
import shutil
import tracemalloc
import zipfile
from contextlib import suppress

import imagecodecs
import numpy as np
import pytest
import tifffile
import torch
from PIL import Image

import fedltsat
from fedltsat.deploy.bundle import write_deployment
from fedltsat.settings import load_scenario
from fedltsat.tasks.images.archive import ImageArchive
from fedltsat.tasks.images.raster import read_header, read_raster
from fedltsat.tasks.images.scale import given_scale, parse_bands
from fedltsat.tasks.images.survey import robust_range
from fedltsat.tasks.registry import make_learner
from tests.support import results
from tests.tasks.imagery import IMAGES, opened, save, tiles

GREY = {"photometric": "minisblack", "planarconfig": "contig"}
COUNTS = np.random.default_rng(0).integers(0, 3000, (20, 24, 13)).astype(np.uint16)


def counts(values):
    return (2750 * values).astype(np.uint16)


def tiff(values, **options):
    tifffile.imwrite(file := io.BytesIO(), values, **options)
    return file.getvalue()


def planes(values):
    return np.moveaxis(values, 2, 0)


def page_by_page(values):
    with tifffile.TiffWriter(file := io.BytesIO()) as writer:
        for plane in planes(values):
            writer.write(plane)
        writer.write(values[::2, ::2, 0], subfiletype=1)  # An overview.
    return file.getvalue()


FORMS = {
    "interleaved": (COUNTS, lambda v: tiff(v, **GREY)),
    "planar": (COUNTS, lambda v: tiff(planes(v), photometric="minisblack", planarconfig="separate")),
    "a page a band": (COUNTS, lambda v: tiff(planes(v))),
    "written page by page": (COUNTS, page_by_page),
    "with no hint": (COUNTS, tiff),
    "three grey bands": (COUNTS[..., :3], lambda v: tiff(v, **GREY)),
    "16-bit RGB": (COUNTS[..., :3], tiff),
    "LZW, big-endian": (COUNTS, lambda v: tiff(v, compression="lzw", predictor=True, byteorder=">", **GREY)),
    "tiled Zstandard BigTIFF": (COUNTS, lambda v: tiff(v, compression="zstd", tile=(16, 16), bigtiff=True, **GREY)),
    "decibels": (COUNTS[..., :2] / np.float32(-100), lambda v: tiff(v, compression="zlib", predictor=True, **GREY)),
    "float64": (COUNTS[..., :1] / 4, lambda v: tiff(v[..., 0])),
    "signed": (COUNTS.astype(np.int16) - 1000, lambda v: tiff(v, **GREY)),
    "8-bit, five bands": (COUNTS[..., :5].astype(np.uint8), lambda v: tiff(v, **GREY)),
    "16-bit PNG": (COUNTS[..., :3].copy(), imagecodecs.png_encode),
    "16-bit grey PNG": (COUNTS[..., :1].copy(), imagecodecs.png_encode),
    "16-bit PNG with alpha": (COUNTS[..., :3], lambda v: imagecodecs.png_encode(np.dstack([v, v[..., :1]]))),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_value_is_read_as_it_was_stored(form):
    values, encode = FORMS[form]
    np.testing.assert_array_equal(read_raster(encode(values), "a").values, values)
    assert read_header(io.BytesIO(encode(values)), "a").bands == values.shape[2]


def test_16_bit_reflectance_learns_as_the_same_tiles_in_8_bits_do(fly, album, tmp_path):
    for path in album.glob("*/*"):
        save(tmp_path / "deep" / path.relative_to(album).with_suffix(".tif"), counts(np.array(Image.open(path)) / 255))
    deep, plain = (fly({"task.data": data}, base=IMAGES) for data in (tmp_path / "deep", album))
    assert deep.summary["accuracy"] == plain.summary["accuracy"] == 1
    assert deep.settings["task.range"] == "0..2370"  # The brightest value is 219 of 255.
    assert "task.range" not in plain.settings
    assert not deep.summary["warnings"]
    assert results(fly(base={}, scenario=deep.folder / "scenario.toml").folder) == results(deep.folder)
    assert fedltsat.classify(deep, [tmp_path / "deep/red/0.tif", tmp_path / "deep/blue/0.tif"]) == ["red", "blue"]
    with pytest.raises(fedltsat.InputError, match="is 8-bit, but the run's images span"):
        fedltsat.classify(deep, album / "red/0.png")


@pytest.mark.parametrize(("low", "high"), [(0, 3000), (0, 0.003), (-25, -5), (280, 310)])
def test_floats_share_one_scale_so_that_a_dark_image_stays_dark(tmp_path, low, high):
    data = opened(tiles(tmp_path, lambda v: np.float32(low + (high - low) * v[..., 0]), bands=1))
    np.testing.assert_allclose(data.scale.ranges, [(low, high)], atol=(high - low) / 50)
    pixels = data.pixels(["dark/0.tif", "light/0.tif"])
    assert pixels.shape == (2, 1, 8, 8)
    np.testing.assert_allclose(pixels.mean((1, 2, 3)), [0.25, 0.75], atol=0.05)


def test_each_band_has_its_own_range_and_the_user_may_choose_both(tmp_path):
    tiles(tmp_path, lambda v: (v * 100 * np.arange(1, 14)).astype(np.uint16), bands=13, **GREY)
    np.testing.assert_allclose([high for _, high in opened(tmp_path).scale.ranges], range(100, 1400, 100), rtol=0.02)
    stored = planes(tifffile.imread(tmp_path / "light/0.tif"))
    chosen = opened(tmp_path, bands=[4, 3, 2], range="0..350").pixels(["light/0.tif"])[0]
    np.testing.assert_allclose(chosen, (stored[[3, 2, 1]] / 350).clip(max=1), atol=1e-4)


@pytest.mark.parametrize("whiten", [False, True])
def test_the_cnn_takes_thirteen_bands(fly, tmp_path, whiten):
    folder = tiles(tmp_path / "tiles", lambda v: counts(v.mean() + v / 50), bands=13, count=20, **GREY)
    run = fly({"task.data": folder, "task.size": 8, "task.whiten": whiten}, base=IMAGES)
    assert (run.model["0.weight"].shape[1], run.summary["accuracy"]) == (13, 1)


@pytest.mark.parametrize(
    ("dtype", "fill", "marked"),
    [
        *(("float32", fill, False) for fill in (np.nan, -np.inf, -9999, -3.4e38)),
        *(("int16", -32768, False), ("uint16", 65535, False), ("uint16", 3500, True), ("float32", -1.5, True)),
    ],
)
def test_pixels_with_no_data_do_not_move_the_scale(tmp_path, caplog, dtype, fill, marked):
    def with_a_hole(values):
        stored = (1000 + 1000 * values[..., 0]).astype(dtype)
        stored[:2] = fill
        return stored

    data = opened(tiles(tmp_path, with_a_hole, bands=1, extratags=[(42113, "s", 0, str(fill))] * marked))
    np.testing.assert_allclose(data.scale.ranges, [(1000, 2000)], atol=20)
    assert data.pixels(data.archive.names).isfinite().all()
    assert "25%" in caplog.text


def test_hot_pixels_do_not_stretch_the_range():
    random = np.random.default_rng(0)
    low, high = robust_range(np.concatenate([random.uniform(0, 3000, 9900), random.uniform(5e4, 6e4, 100)]))
    assert low == 0
    assert 3000 <= high < 6000


@pytest.mark.parametrize(
    ("given", "remark"), [("0..255", "is clipped"), ("0..65535", "fills less"), ("full", "far from")]
)
def test_a_range_that_does_not_fit_the_data_is_remarked_on(tmp_path, caplog, given, remark):
    opened(tiles(tmp_path, counts), range=given)
    assert remark in caplog.text


def test_a_fourth_band_is_near_infrared_unless_it_is_all_or_nothing(tmp_path, caplog):
    opaque = tiles(tmp_path / "opaque", lambda v: np.uint8(255 * np.dstack([v, np.ones((8, 8))])))
    assert (opened(opaque).scale.bands, caplog.text) == ((1, 2, 3), "")
    assert opened(tiles(tmp_path / "naip", lambda v: np.uint8(255 * v), bands=4)).scale.bands == (1, 2, 3, 4)
    assert "looks like data" in caplog.text


@pytest.mark.parametrize("name", ["a.png", "a.jpg", "a.tif"])
def test_8_bit_pictures_are_resized_exactly_as_pillow_does(tmp_path, name):
    for folder in "ab":
        save(tmp_path / folder / name, COUNTS[..., :3].astype(np.uint8))
    expected = np.array(Image.open(tmp_path / "a" / name).resize((8, 8), Image.Resampling.BILINEAR))
    assert torch.equal(
        (255 * opened(tmp_path).pixels([f"a/{name}"])[0]).round(), torch.tensor(planes(expected)).float()
    )


@pytest.mark.parametrize(
    ("odd", "message"),
    [
        (COUNTS[..., :4], "differ in their number of bands"),
        (COUNTS[..., :3].astype(np.uint8), "No one scale fits"),
        (COUNTS[..., :3] / np.float32(1e4), "No one scale fits"),
        (COUNTS[..., 0].astype(np.complex64), "save its magnitude"),
    ],
)
def test_one_image_that_cannot_share_the_scale_is_named(tmp_path, odd, message):
    save(tiles(tmp_path, counts) / "dark/odd.tif", odd, photometric="minisblack" if odd.ndim == 2 else "rgb")
    with pytest.raises(fedltsat.InputError, match=message) as refusal:
        opened(tmp_path)
    assert "dark/odd.tif" in str(refusal.value)


@pytest.mark.parametrize(
    "options",
    [
        {"bands": "0,1"},
        {"bands": "4"},
        {"bands": "B4"},
        {"range": "3000..0"},
        {"range": "3000"},
        {"range": "0..1,0..2"},
    ],
)
def test_bad_bands_and_ranges_are_refused(tmp_path, options):
    with pytest.raises(fedltsat.InputError, match=f"task.{next(iter(options))}"):
        opened(tiles(tmp_path, counts, count=2), **options)


def test_every_node_has_the_fleets_scale_whatever_its_own_images_are(tmp_path):
    whole = tiles(tmp_path / "tiles", counts, count=20)
    settings = IMAGES | {"task.data": whole, "task.split": "dirichlet", "task.alpha": 0.01}
    write_deployment(load_scenario(None, settings), 12, tmp_path / "out", "127.0.0.1")
    central = make_learner(load_scenario(None, settings), 12)
    for share in filter(central.samples, range(12)):
        own = {"task.data": tmp_path / f"out/node-{share}/data.zip"}
        node = make_learner(load_scenario(tmp_path / "out/ground/scenario.toml", own), 12)
        assert torch.equal(node.dataset(share)[0][0], central.dataset(share)[0][0])


def test_data_that_cannot_fit_is_refused_before_any_is_decoded(tmp_path, monkeypatch):
    tiles(tmp_path, counts, bands=13, count=50, **GREY)
    monkeypatch.setattr("fedltsat.tasks.images.available_bytes", lambda: 10**9)
    monkeypatch.delattr(ImageArchive, "raster")
    # 100 × 13 × 1024² × 2 bytes, and 0.8 GB holds a side of 554.
    with pytest.raises(fedltsat.InputError, match=r"need 2\.7 GB of memory.*Lower task\.size to 554"):
        opened(tmp_path, size=1024)


def test_a_tiff_that_is_cut_short_is_not_filled_in():
    with pytest.raises(fedltsat.InputError, match="cut short"):
        read_raster(tiff(COUNTS, **GREY)[:-100], "a")


def mutants(data, count, reach):
    random = np.random.default_rng(len(data))
    for _ in range(count):
        changed = np.frombuffer(data, np.uint8).copy()
        places = random.integers(0, min(reach, len(data)), random.integers(1, 4))
        changed[places] = random.choice([0, 1, 127, 255, random.integers(256)], len(places))
        yield changed[: random.choice([len(data)] * 5 + [random.integers(len(data))])].tobytes()


@pytest.mark.parametrize("count", [15, pytest.param(1000, marks=pytest.mark.long)])
def test_a_damaged_image_is_read_or_refused_within_a_cap_on_memory(count, monkeypatch):
    monkeypatch.setattr("fedltsat.tasks.images.raster.MAX_PIXELS", 10**5)
    monkeypatch.setattr("fedltsat.tasks.images.raster.MAX_VALUES", 10**6)
    outcomes = set()
    tracemalloc.start()
    try:
        for values, encode in FORMS.values():
            for data in mutants(encode(values), count, reach=300):
                try:
                    header, raster = read_header(io.BytesIO(data), "a"), read_raster(data, "a")
                    outcomes.add(raster.values.shape[2] == header.bands)
                except fedltsat.InputError:
                    outcomes.add("refused")
        assert tracemalloc.get_traced_memory()[1] < 50e6
    finally:
        tracemalloc.stop()
    assert outcomes == {True, "refused"}


@pytest.mark.parametrize("count", [100, pytest.param(5000, marks=pytest.mark.long)])
def test_a_damaged_zip_table_or_setting_is_read_or_refused(tmp_path, count):
    folder = tiles(tmp_path / "tiles", counts, count=1)
    table = b"image,label,split\ndark/0.tif,a,train\nlight/0.tif,b,train\n"
    (folder / "labels.csv").write_bytes(table)
    with open(shutil.make_archive(tmp_path / "tiles", "zip", folder), "rb") as file:
        zipped = file.read()
    read = 0
    for path, data, source in (
        (tmp_path / "a.zip", zipped, tmp_path / "a.zip"),
        (folder / "labels.csv", table, folder),
    ):
        for mutant in mutants(data, count, reach=len(data)):
            path.write_bytes(mutant)
            with suppress(fedltsat.InputError):
                read += len(opened(source).division.classes) >= 2
    for text in mutants(b"4,3..5 -2.5e1..0,0..3000", count, reach=99):
        bands, _, ranges = text.decode("latin-1").partition(" ")
        with suppress(fedltsat.InputError):
            assert all(low < high for low, high in given_scale(parse_bands(bands)[:2], ranges).ranges)
    assert 0 < read < 2 * count


@pytest.mark.long
def test_eurosat_as_16_bit_reflectance_learns_within_a_point_of_8_bits(data, fly, tmp_path):
    pictures = ImageArchive(data / "images/EuroSAT.zip")
    with zipfile.ZipFile(tmp_path / "reflectance.zip", "w") as file:
        for name in pictures.names:
            file.writestr(name.replace(".jpg", ".tif"), tiff(counts(pictures.raster(name).values / 255)))
    fleet = {"constellation.orbits": data / "orbits/iridium-next.tle", "evaluation.every": 300}
    deep, plain = (
        fly({"task.data": path}, base=fleet, scenario="eurosat")
        for path in (tmp_path / "reflectance.zip", pictures.path)
    )
    print(deep.settings["task.range"], deep.summary["accuracy"], plain.summary["accuracy"])
    assert plain.summary["accuracy"] > 0.85
    assert deep.summary["accuracy"] > plain.summary["accuracy"] - 0.01
