import os
import shutil
import zipfile

import pytest

from fedltsat.settings import inputs, load_scenario
from fedltsat.settings.inputs import changed_inputs, input_digests
from fedltsat.settings.scenario import named_modules

FILES = {
    "fleet.tle": "constellation.orbits",
    "stations.csv": "ground.stations",
    "data/forest/1.png": "task.data",
    "table.csv": "task.table",
    "own_rule.py": "strategy.name",
    "own_helper.py": "strategy.name",
    "own_parts/__init__.py": "task.name",
    "own_parts/task.py": "task.name",
    "own_parts/nets.py": "task.name",
    "own_codec.py": "uplink.compressor",
    "unrelated.py": None,
    "data/.DS_Store": None,
}
IMPORTS = {"own_rule.py": "import numpy\nfrom own_helper import x\n", "own_parts/task.py": "from . import nets\n"}


@pytest.fixture
def mission(tmp_path):
    for name in FILES:
        (tmp_path / "a" / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / "a" / name).write_text(IMPORTS.get(name, "") + "x = 1\n")
    return tmp_path / "a"


def digests(folder, **options):
    paths = {key: str(folder / name.split("/")[0]) for name, key in list(FILES.items())[:4]}
    code = {"strategy.name": "own_rule:Rule", "task.name": "own_parts.task:make", "uplink.compressor": "own_codec:Half"}
    return input_digests(load_scenario(None, paths | code | {"modules": folder}), **options)


@pytest.mark.parametrize("name", FILES)
def test_an_edit_of_the_same_size_and_time_is_laid_to_the_setting_that_names_the_file(mission, name):
    before, stat = digests(mission), (mission / name).stat()
    (mission / name).write_text((mission / name).read_text().replace("1", "2"))
    os.utime(mission / name, ns=(stat.st_atime_ns, stat.st_mtime_ns))
    assert changed_inputs(before, digests(mission)) == [key for key in [FILES[name]] if key]


def test_a_copied_mission_is_the_same_and_a_pattern_names_no_file(mission):
    assert digests(shutil.copytree(mission, mission.with_name("b"), copy_function=shutil.copy)) == digests(mission)
    assert input_digests(load_scenario()) == {}


def test_data_past_the_limit_is_sampled_and_a_zips_checksums_still_tell(tmp_path, monkeypatch):
    monkeypatch.setattr(inputs, "WHOLE_BYTES", 1000)
    monkeypatch.setattr(inputs, "SAMPLED_BLOCKS", 2)

    def digest(content, name, **options):
        if name == "zip":
            with zipfile.ZipFile(tmp_path / name, "w") as archive:
                archive.writestr(zipfile.ZipInfo("a"), content)
        else:
            (tmp_path / name).write_bytes(content)
        os.utime(tmp_path / name, (0, content[99]))
        return input_digests(load_scenario(None, {"task.data": tmp_path / name}), **options)

    old, new = bytes(10**6), bytes(99) + b"x" + bytes(10**6 - 100)
    assert digest(old, "raw") == digest(new, "raw")
    assert digest(old, "raw", with_times=True) != digest(new, "raw", with_times=True)
    assert digest(old, "zip") != digest(new, "zip")


def test_a_compressors_parameter_is_not_taken_for_a_module():
    values = {"uplink.compressor": "top:fraction=0.1+my.codecs:Half", "downlink.compressor": "adaptive:bits = 4"}
    assert named_modules(values) == {"uplink.compressor": ["my.codecs"]}
