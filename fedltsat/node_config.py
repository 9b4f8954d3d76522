"""What the ground and the satellites each build from the settings, and the messages between their apps."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import accumulate, pairwise
from typing import Any

from flwr.app import Array, ArrayRecord, ConfigRecord, RecordDict

from fedltsat.link.compressors import codec_for
from fedltsat.link.feedback import Channel
from fedltsat.link.protocol import Link
from fedltsat.settings import Settings, validate
from fedltsat.strategies.algorithm import Algorithm
from fedltsat.strategies.wiring import Wiring
from fedltsat.tasks.layout import Layout

# The record of every message between the apps, and its keys. Only the frames are charged to the radio.
RECORD = "fedltsat"
CONFIG = "briefing"
SATELLITES, SHARES, FRAMES, ROUNDS, STATES = "satellites", "shares", "frames", "rounds", "states"
SAMPLES, GRADIENTS, MODELS = "samples", "gradients", "models"
PARTITION, PARTITIONS, DURABLE = "partition-id", "num-partitions", "durable"
# These are lists of bytes, which may be long. Flower splits an Array for transport, and a ConfigRecord it does not.
_BULKY, _BULK = (FRAMES, MODELS, STATES), "fedltsat.bulk"
_ARRAY_BYTES = 2**20  # A shorter list stays in the record, since each further object slows the SuperLink.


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
        Channel(codec_for(settings, side, len(model), model.dtype), getattr(settings, side).feedback)
        for side in ("downlink", "uplink")
    )
    wiring = Wiring(algorithm, model)
    return Link(
        down,
        up,
        wiring.first_down,
        wiring.first_up,
        settings.run.seed,
        algorithm.sends_model,
        len(layout.first_statistics),
        one_broadcast=settings.one_broadcast,
        weighted_sums=bool(getattr(algorithm, "weighted", False)),
    )


def to_records(content: Mapping[str, Any]) -> RecordDict:
    """The content of a message. A long list of bytes goes as one Array, and the lengths of its items take its place."""
    plain, arrays = dict(content), {}
    for key in plain.keys() & _BULKY:
        if sum(lengths := [len(item) for item in plain[key]]) >= _ARRAY_BYTES:
            arrays[key], plain[key] = Array("uint8", (sum(lengths),), "bytes", b"".join(plain[key])), lengths
    bulk = {_BULK: ArrayRecord(dict(sorted(arrays.items())))} if arrays else {}
    return RecordDict({RECORD: ConfigRecord(plain), **bulk})


def from_records(records: RecordDict) -> dict[str, Any]:
    """The inverse of `to_records`. Raises KeyError, TypeError or ValueError for what that did not make."""
    plain, bulk = records[RECORD], records.get(_BULK, ArrayRecord())
    if not (isinstance(plain, ConfigRecord) and isinstance(bulk, ArrayRecord)):
        raise TypeError
    content: dict[str, Any] = dict(plain)
    for key in content.keys() & _BULKY:
        if key in bulk:
            data, ends = bulk[key].data, [0, *accumulate(content[key])]
            if ends != sorted(ends) or ends[-1] != len(data):
                raise ValueError
            content[key] = [data[start:end] for start, end in pairwise(ends)]
        if not all(isinstance(item, bytes) for item in content[key]):
            raise TypeError
    return content


def partition_of(share: int, partitions: int) -> int:
    """Which node carries the satellite that holds this share of the data."""
    return share % partitions
