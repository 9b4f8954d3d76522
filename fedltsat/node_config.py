"""What the ground and the satellites each build from the settings, and the messages between their apps."""

import json
from dataclasses import dataclass

import numpy as np

from fedltsat.link.compressors import make_codec
from fedltsat.link.feedback import Channel
from fedltsat.link.protocol import Link
from fedltsat.settings import Settings, validate
from fedltsat.strategies.algorithm import Algorithm
from fedltsat.tasks.layout import Layout

# The record of every message between the apps, and its keys. Only the frames are charged to the radio.
RECORD = "fedltsat"
CONFIG = "briefing"
SATELLITES, SHARES, FRAMES = "satellites", "shares", "frames"
SAMPLES, GRADIENTS, MODELS = "samples", "gradients", "models"
PARTITION, PARTITIONS, DURABLE = "partition-id", "num-partitions", "durable"


@dataclass(frozen=True)
class NodeConfig:
    """All that a node needs to know. It goes with every message, since a node may just have restarted."""

    settings: Settings
    mission_id: str
    flying: int
    listed: int
    measure: bool

    def to_json(self) -> str:
        return json.dumps(vars(self) | {"settings": self.settings.flat()})

    @classmethod
    def from_json(cls, text: str) -> "NodeConfig":
        values = json.loads(text)
        return cls(**values | {"settings": validate(values["settings"])})


def make_link(settings: Settings, layout: Layout, algorithm: Algorithm) -> Link:
    model = layout.first_weights
    down, up = (
        Channel(make_codec(side.compressor, len(model), model.dtype), side.feedback)
        for side in (settings.downlink, settings.uplink)
    )
    first_update = np.asarray(algorithm.initial_state(model).z, model.dtype)
    return Link(down, up, model, first_update, settings.run.seed, algorithm.sends_model, len(layout.first_statistics))


def partition_of(share: int, partitions: int) -> int:
    """Which node carries the satellite that holds this share of the data."""
    return share % partitions
