"""Every setting: its type, default, meaning and range. A default of None is derived when a run starts."""

from dataclasses import dataclass
from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field, PositiveFloat

FORMAT = 1
Value = Any  # Whatever TOML can hold.


def setting(default: Any, meaning: str, **limits: Any) -> Any:
    return Field(default, description=meaning, **limits)


class Section(BaseModel):
    """One table of a scenario. Its keys are its fields, with hyphens for underscores."""

    model_config = ConfigDict(
        frozen=True, allow_inf_nan=False, defer_build=True, alias_generator=lambda name: name.replace("_", "-")
    )


class Named(Section):
    """A section whose `name` picks something, and whose other keys are that thing's arguments."""

    name: str

    @property
    def is_plugin(self) -> bool:
        return ":" in self.name

    def arguments(self) -> dict[str, Value]:
        values = self.model_dump(exclude={"name"}, exclude_none=True)
        return {key.replace("-", "_"): value for key, value in values.items()}


class Plugin(Named):
    """A user's class or factory, which is handed every other key of its section."""

    model_config = ConfigDict(extra="allow")


class Run(Section):
    rounds: int = setting(200, "Rounds to run.", ge=1, le=10**8)
    seed: int = setting(0, "Seeds the data, the model, the schedule and the links.", ge=0, lt=2**31)
    modules: str | None = setting(None, "Folder that holds your own modules: the scenario's, or the working folder.")


class FedLT(Named):
    rho: float | None = setting(None, "Fed-LT's ρ. A smaller value holds satellites closer together.", gt=0)
    relaxation: PositiveFloat | Annotated[str, Field(pattern=r"^([1-9]|\d\.\d+)?N/C$")] | None = setting(
        None,
        "Factor in the update of z: 2 as published, and `N/C` for networks. A multiple such as `2N/C` also works.",
        union_mode="left_to_right",
    )
    warm_start: bool | None = setting(None, "Start local training at y. Off as published, on for networks.")
    aggregate: Literal["mean", "median", "trimmed-mean"] = setting("mean", "How the ground combines the updates.")
    trim: float = setting(0.2, "Share that `trimmed-mean` cuts from each end.", ge=0, lt=0.5)


class FedAvg(Named):
    weighted: bool | None = setting(None, "Weigh updates by their number of samples. On for networks.")


class FedProx(FedAvg):
    mu: float | None = setting(None, "Weight of the proximal term.", ge=0)


class LED(Named):
    beta: float | None = setting(None, "Step size of the dual correction.", gt=0)


class FiveGCS(Named):
    eta: float | None = setting(None, "The ground's step size.", gt=0)
    tau: float | None = setting(None, "The dual step size.", gt=0)
    mu: float | None = setting(None, "Strong convexity of each loss: the task's, or 0.", ge=0)


class Solver(Section):
    name: Literal["gd", "sgd", "adam", "noisy-gd"] = setting("gd", "The local solver.")
    steps: int = setting(10, "Local steps in a round.", ge=1)
    step_size: float | None = setting(None, "The step size γ.", gt=0)
    decay: float = setting(0.0, "Last share of the rounds, over which the step size falls linearly.", ge=0, le=1)
    batch_size: int = setting(32, "Samples in a step of `sgd` or `adam`.", ge=1)
    momentum: float = setting(0.0, "Momentum of `sgd`. It starts afresh each round.", ge=0, lt=1)
    clip: float = setting(1.0, "`noisy-gd`: greatest norm of one sample's gradient.", gt=0)
    noise: float = setting(10.0, "`noisy-gd`: deviation of the noise, as a multiple of `clip`.", gt=0)
    delta: float = setting(1e-5, "`noisy-gd`: the δ at which ε is reported.", gt=0, lt=1)
    device: str = setting("cpu", "PyTorch device for training, such as `cuda:0`.")
    threads: int = setting(1, "PyTorch threads. Another number changes a network's rounding.", ge=1, le=1024)


class Logistic(Named):
    data: str | None = setting(None, "An `.npz` with `features` (N, m, n) and `labels` (N, m) of ±1. Else generated.")
    samples: int = setting(500, "Generated samples on each satellite.", ge=1)
    features: int = setting(100, "Generated features, which is the size of the model.", ge=1)
    regularisation: float = setting(50.0, "The paper's ε.", gt=0)
    heterogeneity: float = setting(0.0, "Deviation of each satellite's true weights from the common ones.", ge=0)


class Images(Named):
    data: str | None = setting(None, "A folder or zip of class folders. Required.")
    split: Literal["iid", "dirichlet", "folders"] = setting("iid", "How images are shared among satellites.")
    alpha: float = setting(0.5, "Concentration of the `dirichlet` split. Smaller is more skewed.", gt=0)
    size: int = setting(64, "Images are resized to this many pixels a side.", ge=8, le=1024)
    test_fraction: float = setting(0.2, "Share of each class that is held out for testing.", gt=0, le=0.8)
    holdout: Literal["test", "validation"] = setting("test", "`validation` scores on an eighth of the training images.")
    augment: bool = setting(False, "Turn and mirror training images, which suits views from above.")
    whiten: bool = setting(False, "Let the CNN's first layer amplify colour and texture, for clean views from orbit.")
    norm: Literal["group", "batch"] = setting("group", "The CNN's normalisation layers.")


class Direction(Section):
    compressor: str = setting("adaptive:bits=4", "A compressor, or a sparsifier `+` a quantiser.")
    feedback: Literal["none", "cache", "delta"] = setting("delta", "Error feedback. `cache` is the paper's.")


class Constellation(Section):
    orbits: str = setting(
        "walker-star:satellites=100,planes=10,altitude=500,inclination=90",
        "A Walker pattern, a TLE or OMM file, or a contact plan.",
    )
    start: str | None = setting(None, "Start of the mission, in ISO 8601, or `now`. Else the newest epoch.")
    select: str | None = setting(None, "Keep satellites whose name or id matches, as in `IRIDIUM 1*, 41917`.")
    count: int | None = setting(None, "Keep only this many satellites, from the top.", ge=1)
    planes: str | None = setting(None, "Rings of ids or names in flying order, as in `1,2,3; 4,5,6`.")


class Ground(Section):
    stations: str | None = setting(None, "A CSV or GeoJSON file. Else 13 stations around the world.")
    select: str | None = setting(None, "Keep stations whose name matches, as in `Tromsø, S*`.")
    min_elevation: float = setting(10.0, "Mask in degrees, for stations that give none.", ge=-5, lt=90)
    antennas: int = setting(1, "Satellites served at once, for stations that give no number.", ge=1, le=1000)


class Schedule(Section):
    policy: Literal["fair", "fastest", "first-contact", "random", "all"] = setting("fair", "Who takes part.")
    cohort: int = setting(10, "Satellites in a round. `all` ignores it.", ge=1)
    relay_hops: int = setting(5, "Most hops along a plane. 0 is no relay.", ge=0, le=100)
    train_seconds: float = setting(300.0, "Mission time that local training takes.", ge=0, le=1e6)
    deadline_seconds: float | None = setting(
        None, "Longest round. Else it ends when the last update is due.", gt=0, le=1e8
    )


class Radio(Section):
    uplink_rate: float = setting(1e6, "Satellite to ground, in bit/s.", ge=1)
    downlink_rate: float = setting(1e5, "Ground to satellite, in bit/s.", ge=1)
    relay_rate: float = setting(1e6, "Satellite to satellite, in bit/s.", ge=1)
    loss: float = setting(0.0, "Chance that a message is lost.", ge=0, lt=1)


class Faults(Section):
    outages: str | None = setting(None, "Satellites that are down, as id@hours: `7@2..5, 12@1..`.")
    garbage: float = setting(0.0, "Share of the satellites that send noise in place of updates.", ge=0, le=1)
    retire_after: int | None = setting(None, "Misses in a row that retire a satellite: 5, more with loss.", ge=1)
    timeout_seconds: float = setting(600.0, "Wall-clock wait for a Flower node.", gt=0)


class Evaluation(Section):
    every: int = setting(1, "Rounds between scores on the test set.", ge=1)
    error: bool = setting(True, "Measure the optimality error, for which satellites disclose their models.")
    target_error: float = setting(1e-6, "The error that counts as good enough.", gt=0)
    target_accuracy: float = setting(0.8, "The accuracy that counts as good enough.", gt=0, le=1)
    stop_at_target: bool = setting(False, "End the run when it is good enough.")


# The first of each is the default.
NAMED: dict[str, dict[str, type[Named]]] = {
    "strategy": {"fedlt": FedLT, "fedavg": FedAvg, "fedprox": FedProx, "led": LED, "5gcs": FiveGCS},
    "task": {"logistic": Logistic, "images": Images},
}
PLAIN: dict[str, type[Section]] = {
    "run": Run,
    "solver": Solver,
    "uplink": Direction,
    "downlink": Direction,
    "constellation": Constellation,
    "ground": Ground,
    "schedule": Schedule,
    "radio": Radio,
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
    uplink: Direction
    downlink: Direction
    constellation: Constellation
    ground: Ground
    schedule: Schedule
    radio: Radio
    faults: Faults
    evaluation: Evaluation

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
