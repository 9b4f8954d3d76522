"""What both ends of a link must agree on before the first frame."""

import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fedltsat.link.bits import Bytes
from fedltsat.link.compressors import Exact, Vector
from fedltsat.link.feedback import Channel
from fedltsat.link.frames import OVERHEAD_BYTES, Kind


@dataclass(frozen=True, eq=False)
class Link:
    """The two channels, and the values that both ends start from."""

    down: Channel
    up: Channel
    first_model: Vector
    first_update: Vector
    seed: int = 0
    # An update that is itself a model lies nearer the y just received than the satellite's last update.
    update_near_model: bool = False
    # BatchNorm's statistics ride behind the code, uncompressed: a quantiser could make a variance negative.
    statistics_length: int = 0

    @cached_property
    def first_tag(self) -> int:
        """Ends that start from different models disagree on this, and so find out."""
        return zlib.crc32(self.first_model.tobytes() + self.first_update.tobytes())

    @cached_property
    def exact(self) -> Exact:
        return Exact(len(self.first_model), self.first_model.dtype)

    @cached_property
    def statistics(self) -> Exact:
        return Exact(self.statistics_length, self.first_model.dtype)

    @cached_property
    def downlink_bodies(self) -> dict[Kind, int]:
        usual = self.down.codec.size + self.statistics.size
        exact_vectors = 1 if self.update_near_model else 2
        return {
            Kind.FOLLOW: usual,
            Kind.RETRY: usual,
            Kind.REJOIN: exact_vectors * self.exact.size + self.statistics.size,
        }

    @cached_property
    def uplink_bodies(self) -> dict[Kind, int]:
        usual = self.up.codec.size + self.statistics.size
        return {Kind.UPDATE: usual, Kind.SATURATED: usual, Kind.LOST: 0, Kind.DIVERGED: 0}

    @property
    def downlink_bytes(self) -> int:
        return OVERHEAD_BYTES + self.downlink_bodies[Kind.FOLLOW]

    @property
    def uplink_bytes(self) -> int:
        return OVERHEAD_BYTES + self.uplink_bodies[Kind.UPDATE]

    def split(self, bodies: Sequence[bytes]) -> tuple[Bytes, Vector]:
        """The codes and the statistics of bodies of one length."""
        rows = np.frombuffer(b"".join(bodies), np.uint8).reshape(len(bodies), -1)
        cut = rows.shape[1] - self.statistics.size
        return rows[:, :cut], self.statistics.decode(rows[:, cut:])
