"""A whole scenario: its sections, and the keys that they have."""

from dataclasses import dataclass

from fedltsat.settings.sections.base import Named, Section, Value
from fedltsat.settings.sections.learning import STRATEGIES, Solver
from fedltsat.settings.sections.links import Downlink, Uplink
from fedltsat.settings.sections.mission import Schedule
from fedltsat.settings.sections.run import Evaluation, Faults, Run
from fedltsat.settings.sections.sky import Constellation, Ground
from fedltsat.settings.sections.spacecraft import Computer, Power, Radio
from fedltsat.settings.sections.tasks import TASKS

FORMAT = 1
NAMED: dict[str, dict[str, type[Named]]] = {"strategy": STRATEGIES, "task": TASKS}
PLAIN: dict[str, type[Section]] = {
    "run": Run,
    "solver": Solver,
    "uplink": Uplink,
    "downlink": Downlink,
    "constellation": Constellation,
    "ground": Ground,
    "schedule": Schedule,
    "radio": Radio,
    "computer": Computer,
    "power": Power,
    "faults": Faults,
    "evaluation": Evaluation,
}


@dataclass(frozen=True)
class Settings:
    """A checked scenario. The keys of `run` are written with no prefix."""

    run: Run
    strategy: Named
    solver: Solver
    task: Named
    uplink: Uplink
    downlink: Downlink
    constellation: Constellation
    ground: Ground
    schedule: Schedule
    radio: Radio
    computer: Computer
    power: Power
    faults: Faults
    evaluation: Evaluation

    @property
    def one_broadcast(self) -> bool:
        """Whether, under `shared` feedback, one message holds all that the members of a dispatch have missed."""
        return self.uplink.sum_in_orbit and self.schedule.relay == "grid"

    def flat(self) -> dict[str, Value]:
        """Every setting that has a value, under its dotted key."""
        return {
            full_key(name, key): value
            for name, section in vars(self).items()
            for key, value in section.model_dump(by_alias=True, exclude_none=True).items()
        }


def full_key(section: str, key: str) -> str:
    return key if section == "run" else f"{section}.{key}"


def keys_of(section: str, model: type[Section]) -> list[str]:
    return [full_key(section, name.replace("_", "-")) for name in model.model_fields]


def all_keys() -> list[str]:
    models = [*PLAIN.items(), *((section, model) for section in NAMED for model in NAMED[section].values())]
    return list(dict.fromkeys(key for section, model in models for key in keys_of(section, model)))
