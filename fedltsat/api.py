"""Running a scenario from Python. The command line calls the same functions."""

from collections.abc import Mapping
from contextlib import ExitStack
from pathlib import Path

from fedltsat.errors import InputError, log, show_warnings
from fedltsat.records import folder as files
from fedltsat.records.folder import Run
from fedltsat.settings import Settings, Value, changed, load_scenario

ENGINES = ("local", "ray")


def run(
    scenario: str | Path | None = None,
    settings: Mapping[str, Value] | None = None,
    *,
    out: str | Path | None = None,
    engine: str = "local",
    progress: bool = False,
) -> Run:
    """Run a scenario file, a bundled scenario or the default one, with `settings` on top, as after `--set`.

    Raises `InputError` before any training, or `RunError` if the run cannot finish.
    """
    loaded = load_scenario(scenario, settings)
    return _fly(loaded, files.new_folder(out, Path(scenario or "run").stem), engine, progress)


def resume(folder: str | Path, *, rounds: int | None = None, engine: str = "local", progress: bool = False) -> Run:
    """Carry on from the folder's checkpoint. More `rounds` extend a finished run."""
    settings = files.read_settings(Path(folder))
    return _fly(settings if rounds is None else changed(settings, {"rounds": rounds}), Path(folder), engine, progress)


def _fly(settings: Settings, folder: Path, engine: str, show_progress: bool) -> Run:
    if engine not in ENGINES:
        raise InputError(f"--engine is {engine!r}, but must be {' or '.join(ENGINES)}.")
    show_warnings()
    from fedltsat.server.preflight import prepare

    prepared = prepare(settings, read_data=True)

    from fedltsat.engines import local, ray
    from fedltsat.records.progress import progress, round_reporter
    from fedltsat.server.session import Options

    if engine == "ray":
        ray.require_ray()
    with ExitStack() as stack:
        options = Options()
        if show_progress:
            options = Options(round_reporter(stack.enter_context(progress("round", settings.run.rounds))))
        try:
            (ray.run_on_ray if engine == "ray" else local.run_locally)(prepared, folder, options)
        except KeyboardInterrupt:
            log.warning(f"Interrupted. Carry on with: fedltsat resume {folder}")
            raise
    return Run(folder)
