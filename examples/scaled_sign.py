"""Your own compressor: a sign for each weight, and the mean magnitude of each block. The link adds the feedback.

cd examples && fedltsat run --set uplink.compressor=scaled_sign:ScaledSign --set uplink.block=50
"""

from dataclasses import dataclass

import numpy as np

import fedltsat


@dataclass
class ScaledSign(fedltsat.Compressor):
    block: int = 256  # Each field is a setting: uplink.block.

    def encode(self, vector):
        scales = [np.abs(vector[at : at + self.block]).mean() for at in range(0, len(vector), self.block)]
        return np.packbits(vector < 0).tobytes() + np.array(scales, "<f4").tobytes()

    def decode(self, data, size):
        negative = np.unpackbits(np.frombuffer(data, np.uint8), count=size)
        scales = np.frombuffer(data, "<f4", offset=(size + 7) // 8).repeat(self.block)[:size]
        return np.where(negative, -scales, scales)
