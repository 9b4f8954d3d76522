"""Sums in orbit (after Razmi et al.): what a relay sends when it adds up the updates that it carries.

A sum has a frame's header and checksum, a list of its members, one code and one set of statistics.
"""

from collections.abc import Iterable, Mapping

from fedltsat.link.bits import varint, with_length
from fedltsat.link.frames import OVERHEAD_BYTES
from fedltsat.link.notes import write_note
from fedltsat.link.protocol import Body, Link

TAGS_BYTES = 8  # The exchange that a member built on, and the one that it ends in.


class SumSizes:
    """Called with some satellites, gives the bytes that carry all their replies."""

    def __init__(
        self, link: Link, sizes: Mapping[int, int], bodies: Mapping[int, Body], samples: Mapping[int, int]
    ) -> None:
        self.link, self.sizes, self.bodies, self.samples = link, sizes, bodies, samples
        self._known: dict[frozenset[int], int] = {}

    def __call__(self, satellites: Iterable[int]) -> int:
        members = frozenset(satellites)
        if members not in self._known:
            added = sorted(members & self.bodies.keys())
            # A reply that holds no update goes on as it is, and so do updates whose sum would be longer.
            singly = sum(self.sizes[satellite] for satellite in added)
            others = sum(self.sizes[satellite] for satellite in members - self.bodies.keys())
            self._known[members] = others + (min(singly, self._sum_bytes(added)) if len(added) > 1 else singly)
        return self._known[members]

    def _sum_bytes(self, members: list[int]) -> int:
        link, samples = self.link, [self.samples.get(satellite, 0) for satellite in members]
        listing = len(varint(len(members))) + sum(
            TAGS_BYTES + len(varint(satellite) + varint(count) + with_length(write_note(self.bodies[satellite].note)))
            for satellite, count in zip(members, samples, strict=True)
        )
        weights = samples if link.weighted_sums and any(samples) else None
        code = link.up.codec.add([self.bodies[satellite].code for satellite in members], weights)
        # Codes that do not add are decoded, and their sum goes uncompressed.
        vector = link.exact_up.size if code is None else min(link.exact_up.size, len(with_length(code)))
        return OVERHEAD_BYTES + listing + vector + link.statistics.size
