"""From the settings to a learner."""

from functools import lru_cache
from pathlib import Path

import torch

from fedltsat.errors import InputError, log
from fedltsat.files.plugins import checked_arguments, load_plugin
from fedltsat.rng import seed_generators
from fedltsat.settings import Settings
from fedltsat.settings.sections.tasks import Images, Logistic
from fedltsat.tasks import samples
from fedltsat.tasks.allocator import keep_freed_memory
from fedltsat.tasks.learner import Learner
from fedltsat.tasks.logistic import LogisticLearner
from fedltsat.tasks.task import Task


def make_learner(settings: Settings, satellites: int) -> Learner:
    """Every process that calls this with the same settings gets the same first model."""
    options, seed = settings.task, settings.run.seed
    keep_freed_memory()
    torch.set_num_threads(settings.solver.threads)
    if isinstance(options, Logistic):
        data = (
            samples.from_file(Path(options.data), satellites) if options.data else _generated(options, satellites, seed)
        )
        return LogisticLearner(data, options.regularisation, settings.solver)
    if isinstance(options, Images):
        from fedltsat.tasks.images import image_task

        if options.backbone and settings.solver.name == "noisy-gd":
            log.warning("The reported ε does not cover the features' mean and deviation, which are sent without noise.")
        seed_generators(seed)
        return Learner(image_task(options, satellites, seed), settings.solver)

    factory = load_plugin(options.name, "task.name", settings.run.modules)
    if not callable(factory):
        raise InputError(f"task.name: {options.name} is not a function.")
    seed_generators(seed)
    task = factory(**checked_arguments(factory, "task", options.arguments(), {"satellites": satellites, "seed": seed}))
    if not isinstance(task, Task):
        raise InputError(f"task.name: {options.name} returned {type(task).__name__}, not a fedltsat.Task.")
    return Learner(task, settings.solver)


_generated = lru_cache(maxsize=1)(samples.generated)  # A study's runs with one seed share their data.
