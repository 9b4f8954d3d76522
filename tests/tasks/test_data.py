import shutil
import zipfile

import numpy as np
import pytest
import torch
from PIL import Image

import fedltsat
from fedltsat.settings import validate
from fedltsat.tasks.images import ImageData
from fedltsat.tasks.images import archive as archive_module
from fedltsat.tasks.images.archive import ImageArchive
from fedltsat.tasks.images.cnn import Halve
from fedltsat.tasks.images.shares import divide
from fedltsat.tasks.samples import from_file, generated
from tests.support import results
from tests.tasks.imagery import IMAGES


def division(path, satellites=6, seed=0, **options):
    task = validate({"task.name": "images"} | {f"task.{key}": value for key, value in options.items()}).task
    return divide(ImageArchive(path), task, satellites, seed)


def test_the_saved_model_classifies_an_image_as_the_docs_say(fly, album):
    run = fly({"task.data": album, "task.norm": "batch"}, base=IMAGES)
    model = fedltsat.small_cnn(3, "batch").eval()
    model.load_state_dict(run.model)
    image = torch.tensor(np.array(Image.open(album / "green/0.png"))).permute(2, 0, 1) / 255
    assert run.summary["classes"][model(image[None]).argmax()] == "green"
    assert run.summary["confusion"] == (8 * np.eye(3)).tolist()


@pytest.mark.parametrize("shape", [(2, 5, 16, 16), (1, 3, 9, 7), (4, 2, 3)])
def test_halving_is_average_pooling_to_the_last_bit(shape):
    features = torch.randn(shape, generator=torch.Generator().manual_seed(0), requires_grad=True)
    ours, theirs = Halve()(features), torch.nn.AvgPool2d(2)(features)
    assert torch.equal(ours, theirs)
    assert torch.equal(*(torch.autograd.grad(pooled.square().sum(), features)[0] for pooled in (ours, theirs)))


def test_a_zip_with_litter_reads_like_the_clean_folder(fly, album, tmp_path):
    archive = shutil.make_archive(tmp_path / "images", "zip", tmp_path, "album")
    with zipfile.ZipFile(archive, "a") as file:
        for name in ("__MACOSX/album/red/._0.png", "album/.DS_Store", "album/red/Thumbs.db", "album/red/._1.png"):
            file.writestr(name, "litter")
    zipped = fly({"task.data": archive}, base=IMAGES)
    assert results(zipped.folder) == results(fly({"task.data": album}, base=IMAGES).folder)
    assert not zipped.summary["warnings"]


def test_a_split_that_leaves_satellites_empty_still_trains(fly, album):
    run = fly(
        {"task.data": album, "task.split": "dirichlet", "task.alpha": 0.05, "task.augment": True, "rounds": 30},
        base=IMAGES,
    )
    assert "have no image" in run.summary["warnings"][0]
    assert run.summary["accuracy"] > 0.6


def test_images_of_any_size_mode_and_format_decode_to_the_same_grey(tmp_path):
    (tmp_path / "grey").mkdir()
    grey = Image.new("L", (30, 11), 102)
    for name, mode in {
        "a.JPG": "RGB",
        "b.jpeg": "CMYK",
        "c.png": "RGBA",
        "d.png": "P",
        "e.tif": "LA",
        "f.png": "L",
    }.items():
        grey.convert(mode).save(tmp_path / "grey" / name)
    Image.fromarray(np.full((5, 9), 102 * 257, np.uint16)).save(tmp_path / "grey/g.tiff")
    Image.fromarray(np.full((9, 5), 0.4, np.float32)).save(tmp_path / "grey/h.tiff")
    shutil.copytree(tmp_path / "grey", tmp_path / "same")
    data = ImageData(validate({"task.name": "images", "task.data": str(tmp_path), "task.size": 8}).task, 2, 0)
    np.testing.assert_allclose(255 * data.pixels(data.archive.names), np.full((16, 3, 8, 8), 102), atol=1.01)


def test_an_unreadable_image_is_named_before_training(album, tmp_path):
    (album / "red/7.png").write_bytes((album / "red/7.png").read_bytes()[:100])
    with pytest.raises(fedltsat.InputError, match=r"red/7\.png cannot be read"):
        fedltsat.run(settings=IMAGES | {"task.data": album}, out=tmp_path / "run")
    assert not (tmp_path / "run").exists()


def test_what_expands_past_a_limit_is_refused(album, tmp_path, monkeypatch):
    Image.new("1", (9000, 9000)).save(album / "red/bomb.png")
    with pytest.raises(fedltsat.InputError, match=r"bomb\.png is past the limit of 64 million pixels"):
        ImageArchive(album).raster("red/bomb.png")
    monkeypatch.setattr(archive_module, "MAX_FILE_BYTES", 2**20)
    with zipfile.ZipFile(tmp_path / "bomb.zip", "w", zipfile.ZIP_DEFLATED) as file:
        file.writestr("red/a.png", bytes(2**21))
    with pytest.raises(fedltsat.InputError, match=r"a\.png expands past the limit"):
        ImageArchive(tmp_path / "bomb.zip")


@pytest.mark.parametrize("split", ["iid", "dirichlet"])
def test_every_image_is_in_one_place_and_tuning_never_sees_the_test_set(album, split):
    final, tuning = division(album, split=split), division(album, seed=1000, split=split, holdout="validation")
    assert (
        sorted(name for part in [final.test, *final.shares.values()] for name, _ in part) == ImageArchive(album).names
    )
    assert len(final.test) == 24
    assert not set(final.test) & {item for part in [tuning.test, *tuning.shares.values()] for item in part}


def test_one_folder_a_satellite_goes_in_natural_order(album, tmp_path):
    for name in ("sat2", "sat10"):
        shutil.copytree(album, tmp_path / "fleet/data" / name)
    shares = division(tmp_path / "fleet", satellites=2, split="folders").shares
    assert [{name.split("/")[1] for name, _ in shares[at]} for at in range(2)] == [{"sat2"}, {"sat10"}]
    with pytest.raises(fedltsat.InputError, match="has 2 satellite folders"):
        division(tmp_path / "fleet", split="folders")


@pytest.mark.parametrize(
    ("arrays", "message"),
    [
        ({"features": np.ones((2, 3, 4))}, "called labels"),
        ({"features": np.ones((2, 3)), "labels": np.ones(2)}, "must have shapes"),
        ({"features": np.ones((5, 3, 4)), "labels": np.ones((5, 3))}, "5 satellites, but the constellation has 2"),
        ({"features": np.ones((2, 3, 4)), "labels": np.zeros((2, 3))}, r"labels\[0, 0\] is 0"),
        ({"features": np.full((2, 3, 4), np.nan), "labels": np.ones((2, 3))}, "not a finite number"),
        ({"features": np.array([{}]), "labels": np.ones(1)}, "plain numbers"),
    ],
)
def test_a_bad_npz_is_refused_and_never_unpickled(tmp_path, arrays, message):
    np.savez(tmp_path / "data.npz", **arrays)
    with pytest.raises(fedltsat.InputError, match=message):
        from_file(tmp_path / "data.npz", 2)


def test_heterogeneity_moves_the_satellites_own_optima_apart():
    def spread(heterogeneity):
        samples = generated(validate({"task.features": 5, "task.heterogeneity": heterogeneity}).task, 8, 0)
        return np.std([samples.optimum((share,), 0.5) for share in range(8)], axis=0).mean()

    assert spread(2) > 3 * spread(0)


@pytest.mark.long
def test_eurosat_learns_on_iridium_with_relay(data, fly):
    real = {"task.data": data / "images/EuroSAT.zip", "constellation.orbits": data / "orbits/iridium-next.tle"}
    summary = fly(base=real | {"rounds": 40, "evaluation.every": 40}, scenario="eurosat").summary
    assert summary["accuracy"] > 0.7
    assert (summary["planes"], np.sum(summary["confusion"])) == (6, 5400)
    assert summary["uncompressed_bytes_up"] > 12 * summary["bytes_up"]
