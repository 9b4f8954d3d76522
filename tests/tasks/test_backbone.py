"""A head on a frozen backbone. The backbones here are tiny, with random weights."""

import shutil
import zipfile

import numpy as np
import pytest
import torch
from PIL import Image
from safetensors.torch import load_file, save_file

import fedltsat
from fedltsat.deploy.bundle import write_deployment
from fedltsat.settings import load_scenario
from fedltsat.tasks.images.backbone import Backbone
from fedltsat.tasks.images.head import fleet_statistics
from fedltsat.tasks.registry import make_learner
from tests.support import results
from tests.tasks.imagery import IMAGES, opened, save, tiles

transformers = pytest.importorskip("transformers")


@pytest.fixture(autouse=True)
def cache(tmp_path, monkeypatch):
    monkeypatch.setenv("FEDLTSAT_CACHE", str(tmp_path / "cache"))
    return tmp_path / "cache/features"


@pytest.fixture
def resnet(tmp_path):
    torch.manual_seed(0)
    config = transformers.ResNetConfig(embedding_size=8, hidden_sizes=[8, 12, 16, 20], depths=[1] * 4)
    transformers.ResNetForImageClassification(config).save_pretrained(tmp_path / "resnet")
    return tmp_path / "resnet"


def test_only_a_head_is_trained_and_it_classifies_a_new_image(fly, album, resnet, tmp_path):
    settings = {"task.data": album, "task.backbone": resnet}
    run = fly(settings, base=IMAGES)
    assert (run.summary["weights"], run.summary["accuracy"]) == (3 * (8 + 8 + 12 + 16 + 1), 1)
    assert results(fly(settings, base=IMAGES).folder) == results(run.folder)  # Now from the cache.

    pixels = np.random.default_rng(1).integers(0, 100, (16, 16, 3), np.uint8) + np.uint8([0, 120, 0])
    save(tmp_path / "new.png", pixels)
    assert fedltsat.classify(run.folder, tmp_path / "new.png") == ["green"]
    (resnet / "preprocessor_config.json").write_text('{"do_normalize": false}')
    with pytest.raises(fedltsat.InputError, match="no longer the model"):
        fedltsat.classify(run, tmp_path / "new.png")


def test_the_features_are_the_roots_of_the_stages_means(album, resnet):
    image = np.array(Image.open(album / "red/0.png")) / 255
    inputs = torch.tensor((image - [0.485, 0.456, 0.406]) / [0.229, 0.224, 0.225]).float().permute(2, 0, 1)
    stages = transformers.ResNetModel.from_pretrained(resnet)(inputs[None], output_hidden_states=True).hidden_states
    expected = torch.cat([stage[0].mean((1, 2)) for stage in stages[:-1]]).sqrt().detach()
    found = opened(album, size=16, backbone=str(resnet)).features.rows["red/0.png"]
    np.testing.assert_allclose(found, expected, atol=2e-3)


def test_a_transformer_takes_images_of_another_size(tmp_path):
    shape = {"hidden_size": 8, "num_hidden_layers": 6, "num_attention_heads": 1, "intermediate_size": 8}
    transformers.ViTModel(transformers.ViTConfig(**shape)).save_pretrained(tmp_path)
    assert Backbone(str(tmp_path)).features(torch.rand(2, 3, 32, 32)).shape == (2, 4 * 8)


def test_the_cache_is_keyed_on_the_images_and_the_model(album, resnet, cache, tmp_path, capsys):
    def is_computed(data=album, model=resnet, **options):
        assert opened(data, backbone=str(model), **options).features
        return "features 120/120" in capsys.readouterr().err

    assert is_computed()
    assert not is_computed(holdout="validation")
    assert not is_computed(shutil.make_archive(tmp_path / "a", "zip", album), shutil.copytree(resnet, tmp_path / "b"))
    (stored,) = cache.glob("*.safetensors")
    stored.write_bytes(stored.read_bytes()[:-20] + bytes(range(20)))
    assert is_computed()
    assert is_computed(size=9)
    assert is_computed(range="0..200")
    save(album / "red/0.png")
    assert is_computed()
    save_file({k: v * 2 for k, v in load_file(resnet / "model.safetensors").items()}, resnet / "model.safetensors")
    assert is_computed()


def test_the_fleets_statistics_are_those_of_all_its_images_together():
    torch.manual_seed(0)
    shares = [(torch.rand(50) + torch.randn(count, 50) / 4).half() for count in (300, 0, 1, 40)]
    mean, deviation = fleet_statistics(shares)
    np.testing.assert_allclose(mean, torch.cat(shares).double().mean(0), atol=0.01)
    np.testing.assert_allclose(deviation, torch.cat(shares).double().std(0, correction=0), rtol=0.02)


def test_a_node_holds_only_its_own_features_and_needs_no_backbone(album, resnet, cache, tmp_path):
    settings = load_scenario(None, IMAGES | {"task.data": album, "task.backbone": resnet})
    write_deployment(settings, 3, tmp_path / "out", "127.0.0.1")
    central = make_learner(settings, 12)
    for gone in (resnet, cache, album):
        shutil.rmtree(gone)
    own = tmp_path / "out/node-1/data.zip"
    node = make_learner(load_scenario(tmp_path / "out/ground/scenario.toml", {"task.data": own}), 12)
    assert torch.equal(node.dataset(4).rows, central.dataset(4).rows)
    assert torch.equal(node.task.model.deviation, central.task.model.deviation)
    assert node.task.exchange == (4 + 2 * (44 + 8), 4 + 2 * 44 * 4, 2 * (44 + 8))
    held = load_file(zipfile.ZipFile(own).extract("features/0.safetensors", tmp_path))["rows"]
    assert len(held) == 96 // 3


def test_a_backbone_that_cannot_be_trusted_or_does_not_fit_is_refused(album, resnet, tmp_path):
    def refuses(message, data=album, model=resnet):
        with pytest.raises(fedltsat.InputError, match=message):
            assert opened(data, backbone=str(model)).features

    refuses("neither a folder nor a name", model=tmp_path / "nowhere")
    refuses("have 4. Choose them", tiles(tmp_path / "four", lambda v: np.uint16(3000 * v), bands=4))
    weights = load_file(resnet / "model.safetensors")
    save_file({k: v for k, v in weights.items() if "embedder" not in k}, resnet / "model.safetensors")
    refuses("lacks weights")
    (resnet / "model.safetensors").write_bytes(b"cut short")
    refuses("cannot be loaded")
    (resnet / "model.safetensors").rename(resnet / "pytorch_model.bin")
    refuses("pickles")
