"""The cost of a round."""

import re
import subprocess
import tempfile
import time
from collections.abc import Iterator
from contextlib import chdir
from pathlib import Path

import numpy as np

from benchmarks.harness import HERE, peer, release

REPEATS = 5
WARM_UP_ROUNDS = 10


def our_round(settings: dict[str, object], folder: Path) -> float:
    """Mean seconds a round, from one round's records to the next. Passes, checkpoints and tables are in it."""
    from fedltsat.engines.local import run_locally
    from fedltsat.server.preflight import prepare
    from fedltsat.server.session import Options
    from fedltsat.settings import load_scenario

    stamps: list[float] = []
    prepared = prepare(load_scenario(None, settings), read_data=True)
    prepared.mission.contacts._kept.clear()  # Or a repeat would find its passes ready.
    run_locally(prepared, folder, Options(lambda row: stamps.append(time.perf_counter())))
    return float(np.diff(stamps[WARM_UP_ROUNDS:]).mean())


def _write_data(folder: Path, heterogeneity: float = 0) -> Path:
    random = np.random.default_rng(0)
    features = random.standard_normal((100, 500, 100))
    truths = random.standard_normal(100) + heterogeneity * random.standard_normal((100, 1, 100))
    labels = np.sign((features * truths).sum(axis=2) + random.logistic(size=(100, 500)))
    np.savez(folder / "data.npz", features=features, labels=labels)
    return folder / "data.npz"


def _replayed(folder: Path) -> dict[str, np.ndarray]:
    """What decent-bench makes of this run's algorithm, data and cohorts."""
    import fedltsat

    run = fedltsat.Run(folder)
    members = {(int(row["round"]), int(row["satellite"]) - 1) for row in run.transfers if row["direction"] == "up"}
    np.savez(
        folder / "job.npz",
        **np.load(run.settings["task.data"]),
        cohorts=np.array(sorted(members))[:, 1].reshape(run.summary["rounds"], -1),
        weight_decay=0.5,
        name=run.settings["strategy.name"],
        step_size=run.settings["solver.step-size"],
        penalty=run.settings.get("strategy.rho") or run.settings.get("strategy.alpha") or 0,
    )
    script = HERE / "peers/decent_bench_round.py"
    subprocess.run([peer("decent-bench==0.3.0", "3.13"), script, folder / "job.npz", folder / "out.npz"], check=True)
    return dict(np.load(folder / "out.npz"))


def _gap(settings: dict[str, object], folder: Path) -> float:
    """Uncompressed and stopped early, so that the models agree because the rules do, not because both converged."""
    import fedltsat

    run = fedltsat.run(settings=settings | {"uplink.compressor": "none", "downlink.compressor": "none"}, out=folder)
    gap = np.abs(_replayed(folder)["model"] - run.model["weight"].numpy()[0]).max()
    assert gap < 1e-12, f"the models differ by {gap}"
    return float(gap)


def same_rules() -> Iterator[str]:
    """how far our models lie from decent-bench's, after 30 uncompressed rounds on heterogeneous data"""
    with tempfile.TemporaryDirectory() as folder:
        settings = {"task.data": _write_data(Path(folder), heterogeneity=1), "rounds": 30}
        for name in ("scaffold", "feddyn", "fednova"):
            yield f"{name}: {_gap(settings | {'strategy.name': name}, Path(folder, name)):.0e}"


def against_decent_bench() -> Iterator[str]:
    """a satellite's round on the paper's task, beside decent-bench's Fed-LT on the same data and cohorts"""
    for policy, cohort, rounds in (("all", 100, 300), ("fair", 10, 1000)):
        with tempfile.TemporaryDirectory() as name:
            folder = Path(name)
            settings = {"task.data": _write_data(folder), "schedule.policy": policy, "rounds": rounds}
            gap = _gap(settings | {"rounds": 300 // cohort}, folder / "check")
            times = []
            for repeat in range(REPEATS):
                ours = our_round(settings, folder / str(repeat))
                alone = our_round(settings | {"solver.workers": 1}, folder / f"alone{repeat}")
                times.append((ours, alone, _replayed(folder / str(repeat))["seconds"][WARM_UP_ROUNDS:].mean()))
        ours, alone, other = np.median(times, axis=0) * 1000 / cohort
        yield f"{cohort} a round: {ours:.3f} ms against {other:.3f} ms, {other / ours:.1f} times faster"
        yield f"  on one core, which is all that decent-bench uses: {alone:.3f} ms, {other / alone:.1f} times faster"
        yield f"  after {300 // cohort} uncompressed rounds the models are within {gap:.0e}"


def against_stock_flower() -> Iterator[str]:
    """the default scenario's round, beside a stock FedAvg app in Flower's simulation, without start-up"""
    rounds, federation = 100, "num-supernodes=100 client-resources-num-cpus=1"
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        local = float(np.median([our_round({}, folder / f"local{repeat}") for repeat in range(REPEATS)]))
        stock = _simulated(folder / "a", HERE / "peers/stock_flower", f"rounds={rounds}", federation)
        on_ray, before = (
            _simulated(folder / home, app, f"rounds={rounds} out='{folder / home / 'run'}'", federation)
            for home, app in (("b", HERE.parent), ("c", release()))
        )
    yield f"stock app: {1000 * stock:.1f} ms"
    yield f"in process: {1000 * local:.1f} ms, {stock / local:.1f} times faster"
    yield f"on Ray, with the same 100 nodes: {1000 * on_ray:.1f} ms, {stock / on_ray:.2f} times as fast"
    yield f"version 0.1.0 on Ray: {1000 * before:.1f} ms, {stock / before:.2f} times as fast"


def _simulated(home: Path, app: Path, config: str, federation: str) -> float:
    """Seconds a round between rounds 20 and 100, by when their lines reach the SuperLink's output."""
    from fedltsat.engines.flower import free_port, private_environment, started, wait_for_port

    home.mkdir()
    port, stamps = free_port(), {}
    environment = private_environment(home) | {"FLWR_LOCAL_SUPERLINK_HTTP_API_PORT": str(port)}
    superlink = ["flower-superlink", "--insecure", "--simulation", "--port", str(port)]
    run = ["flwr", "run", str(app), "--stream", "-c", config, "--federation-config", federation]
    with (
        chdir(home),  # Ray's actors import from the working folder first, and this one may hold another fedltsat.
        (home / "log").open("ab") as log,
        (home / "log").open() as lines,
        started(superlink, environment, log),
    ):
        wait_for_port("127.0.0.1", port)
        with started(run, environment, log) as process:
            give_up = time.monotonic() + 600
            while process.poll() is None and time.monotonic() < give_up:
                for number in re.findall(r"round (\d+)/100", lines.read()):
                    stamps.setdefault(int(number), time.perf_counter())
                time.sleep(0.02)
    if 100 not in stamps:
        raise RuntimeError(f"{app} did not finish:\n{(home / 'log').read_text()[-3000:]}")
    return (stamps[100] - stamps[20]) / 80


BENCHMARKS = {"round": against_decent_bench, "rules": same_rules, "flower": against_stock_flower}
