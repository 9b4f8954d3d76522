"""A small model stands in for a large one, with the limits lowered to suit."""

import pytest

import fedltsat
from fedltsat.link import storage
from fedltsat.records import checkpoint
from fedltsat.server import memory
from tests.support import ROOT, command, results

CASES = {
    "default": {},
    "faults": {"radio.loss": 0.2, "faults.outages": "3@0..", "faults.retire-after": 2},
    "median": {"strategy.aggregate": "median", "downlink.feedback": "cache"},
    "fedavg": {"strategy.name": "fedavg", "strategy.server-momentum": 0.5, "radio.loss": 0.1},
    "scaffold": {"strategy.name": "scaffold"},
    "async": {"schedule.mode": "async", "schedule.concurrency": 5, "radio.loss": 0.1},
    "sums": {
        "uplink.sum-in-orbit": True,
        "downlink.feedback": "shared",
        "faults.outages": "3@0.2..",
        "faults.retire-after": 1,
    },
}


@pytest.fixture
def as_if_large(monkeypatch):
    def lower():
        monkeypatch.setattr(memory, "LARGE_MODEL_BYTES", 0)
        monkeypatch.setattr(memory, "LARGE_FLEET_BYTES", 0)
        monkeypatch.setattr(checkpoint, "FILE_BYTES", 2000)
        monkeypatch.setattr(storage, "BATCH_BYTES", 100)

    return lower


def stored(run):
    return {path.name: path.stat().st_ino for path in (run.folder / "checkpoint/arrays").iterdir()}


@pytest.mark.parametrize("case", CASES)
def test_a_run_in_files_resumes_to_the_bytes_of_a_run_in_memory(fly, as_if_large, case):
    whole, begun_in_memory = fly(CASES[case] | {"rounds": 10}), fly(CASES[case] | {"rounds": 3})
    as_if_large()
    for rounds in (6, 10):
        run = fedltsat.resume(begun_in_memory.folder, rounds=rounds)
    assert results(run.folder) == results(whole.folder)
    assert stored(run)
    assert not list(run.folder.glob(".vectors*"))


def test_a_checkpoint_holds_equal_vectors_once_and_gains_only_those_of_the_new_cohort(fly, as_if_large):
    as_if_large()
    run = fly({"rounds": 12})
    before, after = stored(run), stored(fedltsat.resume(run.folder, rounds=13))
    assert len(after) <= 12 * 4  # x, z and the two links' h. The ground's three are among those.
    assert 4 * 3 < len(after.items() - before.items()) <= 4 * 4


@pytest.mark.parametrize("damage", [lambda path: path.unlink(), lambda path: path.write_bytes(bytes(48))])
def test_a_checkpoint_whose_vector_is_missing_or_changed_is_refused(fly, as_if_large, damage):
    as_if_large()
    run = fly({"rounds": 2})
    damage(run.folder / "checkpoint/arrays" / min(stored(run)))
    with pytest.raises(fedltsat.InputError, match="the checkpoint is damaged"):
        fedltsat.resume(run.folder, rounds=3)


def test_a_users_ground_half_still_gets_its_ledger_as_an_array(fly, as_if_large):
    class Own(fedltsat.FedLT):
        def model(self):
            return self.ledger.latest.mean(axis=0)

    as_if_large()
    assert fly({"strategy.name": Own}).summary["error"] == pytest.approx(fly().summary["error"], rel=1e-3)


@pytest.mark.long
def test_the_ray_engine_resumes_a_run_in_files_with_a_users_compressor_and_sums(fly, as_if_large, loopback_only):
    settings = CASES["sums"] | {"radio.loss": 0.1, "downlink.compressor": "entropy:bits=2"}
    settings |= {"modules": ROOT / "examples", "uplink.compressor": "scaled_sign:ScaledSign", "uplink.block": 3}
    as_if_large()
    begun = fly(settings | {"rounds": 4}).folder
    done = command("resume", begun, "--set", "rounds=10", "--engine", "ray")
    assert done.returncode == 0, done.stderr + (begun / "flower.log").read_text()
    assert results(begun) == results(fly(settings | {"rounds": 10}).folder)
