"""Running a scenario from Python. The command line calls the same functions."""

from collections.abc import Iterable, Mapping, Sequence
from contextlib import ExitStack, chdir
from numbers import Integral
from pathlib import Path
from typing import Any

from fedltsat.errors import InputError, Remarks, log, show_warnings
from fedltsat.records import folder as files
from fedltsat.records.folder import Run
from fedltsat.records.plan import Plan
from fedltsat.records.study import Study
from fedltsat.server.objects import named, require_modules
from fedltsat.settings import Settings, changed, load_scenario
from fedltsat.settings.flown import load_for_app

ENGINES = ("local", "ray")


def run(
    scenario: str | Path | None = None,
    settings: Mapping[str, Any] | None = None,
    *,
    out: str | Path | None = None,
    engine: str = "local",
    progress: bool = False,
) -> Run:
    """Train a model across a constellation, as `fedltsat run` does.

    Args:
        scenario: A TOML file, or a bundled scenario such as `paper`. Default: every setting at its default.
        settings: Changes to it, under the keys of `--set`. `task.name`, `strategy.name`, `schedule.policy` and
            the compressors also take an object: a class, an instance, or a function that returns a `Task`.
            An instance is copied, and its own values replace the defaults that would be derived.
        out: The folder to write. Default: a new one under `runs/`.
        engine: `local` for this process, or `ray` for Flower's simulation, which needs parts that are in modules.
        progress: Whether to show the rounds as they pass.

    Returns:
        The finished run.

    Raises:
        InputError: Something given is wrong. Nothing has been trained.
        RunError: The run began and could not finish.

    Example:
        >>> run = fedltsat.run(settings={"strategy.name": fedltsat.FedLT(rho=2.0), "rounds": 3, "task.features": 5})
        >>> run.summary["rounds"], run.settings["strategy.rho"]
        (3, 2.0)
    """
    loaded = load_scenario(scenario, named(settings))
    return _fly(loaded, files.new_folder(out, Path(scenario or "run").stem), engine, progress)


def resume(
    folder: str | Path,
    *,
    rounds: int | None = None,
    hours: float | None = None,
    engine: str = "local",
    progress: bool = False,
) -> Run:
    """Carry on from a run's checkpoint, to the end that it would have had without a stop.

    Args:
        folder: The run's folder. Parts that were defined in a cell are known only to the process that began it.
        rounds: A new total, which can extend a finished run. Default: the run's own.
        hours: A new limit of mission time, likewise.
        engine: `local` or `ray`, as for `run`.
        progress: Whether to show the rounds as they pass.

    Returns:
        The finished run.

    Raises:
        InputError: The folder has no checkpoint or is a flown app's, or its settings or files have changed since.
        RunError: The run could not finish.

    Example:
        >>> first = fedltsat.run(settings={"rounds": 3, "task.features": 5})
        >>> len(fedltsat.resume(first.folder, rounds=5).rounds)
        5
    """
    files.require_resumable(Path(folder))
    settings = files.read_settings(Path(folder))
    limits = {key: value for key, value in (("rounds", rounds), ("hours", hours)) if value is not None}
    return _fly(changed(settings, limits), Path(folder), engine, progress)


def fly(
    app: str | Path,
    scenario: str | Path | None = None,
    settings: Mapping[str, Any] | None = None,
    *,
    run_config: Mapping[str, Any] | str | Sequence[str] | None = None,
    out: str | Path | None = None,
    progress: bool = False,
) -> Run:
    """Run a Flower app, unchanged, with a node on each satellite, as `fedltsat fly` does. It cannot be resumed.

    Args:
        app: The folder that holds the app's `pyproject.toml`.
        scenario: A TOML file, or a bundled scenario, for its orbits, links and faults. Default: the settings' own,
            except that nothing is compressed and the app is offered every satellite.
        settings: Changes to it, as for `run`. Those of the learning, such as `rounds` or `task.name`, are refused.
        run_config: Changes to the app's run config: a mapping, or text as for `flwr run -c`.
        out: The folder to write. Default: a new one under `runs/`.
        progress: Whether to print a line for each round.

    Returns:
        The finished run. Its `metrics` table has the app's metrics against mission time and bytes.

    Raises:
        InputError: Something given is wrong, or the app cannot be imported. Nothing has been flown.
        RunError: The ServerApp raised an exception, or the mission could not carry its messages.

    Example:
        >>> from pathlib import Path
        >>> _ = Path("pyproject.toml").write_text(
        ...     'tool.flwr.app.components = {serverapp = "ping:server", clientapp = "ping:client"}'
        ... )
        >>> _ = Path("ping.py").write_text(
        ...     "from flwr.app import Message, RecordDict\\n"
        ...     "from flwr.clientapp import ClientApp\\n"
        ...     "from flwr.serverapp import ServerApp\\n"
        ...     "server, client = ServerApp(), ClientApp()\\n"
        ...     "@client.query()\\n"
        ...     "def echo(message, context):\\n"
        ...     "    return Message(message.content, reply_to=message)\\n"
        ...     "@server.main()\\n"
        ...     "def main(grid, context):\\n"
        ...     "    grid.send_and_receive([Message(RecordDict(), n, 'query') for n in grid.get_node_ids()])\\n"
        ... )
        >>> fedltsat.fly(".", settings={"constellation.count": 4}).rounds[0]["answered"]
        4
    """
    from fedltsat.flown.project import read_project
    from fedltsat.records.progress import announce_round

    show_warnings()
    with Remarks() as remarks, chdir("."):  # The app may change the working folder.
        loaded = load_for_app(scenario, named(settings))
        project = read_project(app, run_config)
        folder = files.new_folder(out, project.folder.name or "app", files.APP_TABLES)
        place = folder.absolute()
        from fedltsat.flown.flight import Flight

        Flight(project, loaded, remarks, announce_round if progress else lambda row: None).fly(place)
    return Run(folder)


def compare(
    scenario: str | Path | None = None,
    settings: Mapping[str, Any] | None = None,
    *,
    vary: Mapping[str, Iterable[Any]] | None = None,
    seeds: int = 3,
    starts: int = 1,
    out: str | Path | None = None,
    jobs: int | None = None,
    progress: bool = False,
) -> Study:
    """Run every combination of some settings, and tabulate them, as `fedltsat compare` does.

    Runs that `out` already holds are not done again, unless a file that they read has changed.

    Args:
        scenario: A TOML file, or a bundled scenario. Default: every setting at its default.
        settings: Changes that all the runs share, as for `run`.
        vary: For each key, the values to try. They may be objects, as for `run`. Runs with a part that
            is in no module are done in this process, one at a time, and anew on every call.
        seeds: Runs of each combination from each start, from the scenario's seed up.
        starts: Start times, spread over the day after the scenario's own. Hours depend on them.
        out: The folder to write. Default: one under `runs/` that is named after the combinations.
        jobs: Runs at once. Default: one for each core.
        progress: Whether to show the runs as they end, and then the table.

    Returns:
        The finished study. A run that diverged or ran out of contacts is counted in it as such.

    Raises:
        InputError: Something given is wrong.
        RunError: A run failed in another way.

    Example:
        >>> vary = {"schedule.cohort": [5, 10]}
        >>> study = fedltsat.compare(settings={"rounds": 3, "task.features": 5}, vary=vary, seeds=1, jobs=1)
        >>> study.dataframe()["schedule.cohort"].tolist()
        [5, 10]
    """
    for name, count in {"seeds": seeds, "starts": starts, "jobs": 1 if jobs is None else jobs}.items():
        if not isinstance(count, Integral) or count < 1:
            raise InputError(f"{name} is {count!r}, but must be a whole number from 1 up.")
    show_warnings()
    from fedltsat.studies import compare
    from fedltsat.studies.design import Design

    design = Design.of(scenario, settings or {}, vary or {})
    return Study(compare.compare(design, seeds, starts, Path(out) if out else None, jobs, quiet=not progress))


def plan(
    scenario: str | Path | None = None,
    settings: Mapping[str, Any] | None = None,
    *,
    weights: int | str,
    sweeps: int = 3,
    starts: int = 8,
    candidates: str | Path | None = None,
    add: int = 0,
    model_bytes: int | str | None = None,
    update_bytes: int | str | None = None,
    out: str | Path | None = None,
    jobs: int | None = None,
    progress: bool = False,
) -> Plan:
    """Fly the real schedule on sizes and times alone, as `fedltsat plan` does. It needs no model and no data.

    A sweep ends when every satellite has delivered an update, trained on a model sent after the last sweep ended.

    Args:
        scenario: A TOML file, or a bundled scenario. Default: every setting at its default.
        settings: Changes to it, as for `run`. `rounds` and `hours` play no part.
        weights: The size of the model. With the settings of the links, it gives the size of each message.
        sweeps: How many to fly.
        starts: Start times, spread over the day after the scenario's own. The figures are means over them.
        candidates: A file of further stations, each of which is tried beside the mission's own.
        add: How many of the candidates to pick as the best set. Default: none.
        model_bytes: The size of a message to space, as a run's `message_bytes_down`. Default: from `weights`.
        update_bytes: The size of a message to ground, as a run's `message_bytes_up`. Default: from `weights`.
        out: The folder to write. Default: a new one under `runs/`.
        jobs: Processes at once, on Linux. Default: one for each core.
        progress: Whether to show the candidates as they are tried.

    Returns:
        The finished plan.

    Raises:
        InputError: Something given is wrong.
        RunError: The sweeps do not end, for want of contacts or because the policy leaves a satellite out.

    Example:
        >>> fleet = {"constellation.orbits": "sso:satellites=12,altitude=550", "radio.preset": "s-band"}
        >>> fedltsat.plan(settings=fleet, weights=11_000_000, sweeps=1, starts=2).summary["limit"]
        'to_space'
    """
    from fedltsat.planning.planner import Request, make_plan

    sizes = {"weights": weights, "model_bytes": model_bytes, "update_bytes": update_bytes}
    request = Request.of(candidates, sweeps=sweeps, starts=starts, add=add, jobs=jobs, **sizes)
    loaded, folder = load_scenario(scenario, named(settings)), files.new_folder(out, "plan")
    show_warnings()
    make_plan(loaded, request, folder, progress)
    return Plan(folder)


def _fly(settings: Settings, folder: Path, engine: str, show_progress: bool) -> Run:
    if engine not in ENGINES:
        raise InputError(f"--engine is {engine!r}, but must be {' or '.join(ENGINES)}.")
    if engine == "ray":
        require_modules(settings, "The Ray engine")
    show_warnings()
    from fedltsat.server.preflight import prepare

    prepared = prepare(settings, read_data=True)

    from fedltsat.engines import local, ray
    from fedltsat.records.progress import run_progress
    from fedltsat.server.session import Options

    if engine == "ray":
        ray.require_ray()
    with ExitStack() as stack:
        options = Options()
        if show_progress:
            options = Options(stack.enter_context(run_progress(settings.run.rounds, settings.run.hours)))
        try:
            (ray.run_on_ray if engine == "ray" else local.run_locally)(prepared, folder, options)
        except KeyboardInterrupt:
            log.warning(f"Interrupted. Carry on with: fedltsat resume {folder}")
            raise
    return Run(folder)
