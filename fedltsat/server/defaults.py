"""The settings that follow from the task and the fleet."""

from collections.abc import Sequence

from fedltsat.errors import InputError
from fedltsat.orbital.checks import mission_defaults
from fedltsat.orbital.mission import Mission
from fedltsat.server.memory import warn_if_too_large
from fedltsat.settings import Settings, changed
from fedltsat.settings.sections.learning import FedLT
from fedltsat.settings.sections.mission import Schedule
from fedltsat.strategies.registry import derived_settings, require_asynchronous, strategy_class
from fedltsat.strategies.step_size import problem_for
from fedltsat.tasks.learner import Curvature, Learner
from fedltsat.tasks.privacy import require_accountant
from fedltsat.tasks.registry import make_learner
from fedltsat.tasks.trial import try_datasets


def load_task(settings: Settings, mission: Mission, read_data: bool) -> tuple[Settings, Learner]:
    """The task, and the settings with nothing left to derive."""
    strategy_class(settings)
    if settings.schedule.mode == "async":
        require_asynchronous(settings)
    solver = settings.solver
    if solver.is_private:
        require_accountant()
    if (solver.workers or 1) > 1 and not solver.can_fork:
        raise InputError("solver.workers: more than 1 needs Linux, solver.device=cpu and solver.threads=1.")
    learner = make_learner(settings, mission.listed)
    flying = len(mission.shares)
    together = settings.schedule.cohort_of(flying)
    warn_if_too_large(flying, together, learner.layout.first_weights.nbytes, simulated=read_data)

    curvature = learner.curvature or Curvature(0.0, 0.0)
    cohort = _at_work(settings.schedule, flying)
    if isinstance(settings.strategy, FedLT) and isinstance(multiple := settings.strategy.relaxation, str):
        settings = changed(
            settings, {"strategy.relaxation": float(multiple.removesuffix("N/C") or 1) * flying / cohort}
        )
    samples = _largest_share(learner, mission.shares, read_data) if solver.epochs or learner.curvature else 0
    problem = problem_for(solver, flying, cohort, samples, curvature.least, curvature.greatest)
    derived = derived_settings(settings, problem, learner.layout.first_weights)
    derived |= mission_defaults(settings, mission.contacts)
    datasets = [learner.dataset(share) for share in mission.shares] if read_data and not learner.curvature else []
    try_datasets(learner.task, datasets, learner.device)
    return changed(settings, derived | learner.task.derived), learner


def _largest_share(learner: Learner, shares: Sequence[int], read_data: bool) -> int:
    try:
        return max(map(learner.samples, shares))
    except Exception:
        if read_data or learner.solver.step_size is None:
            raise
        return 0  # A deployed ground holds no data. Its scenario was written with every default derived.


def _at_work(schedule: Schedule, flying: int) -> int:
    """C: how many satellites train at once, none of them knowing of the others' updates."""
    if schedule.mode == "async":
        return min(schedule.concurrency or flying, flying)
    return schedule.cohort_of(flying)
