"""Compressors as users write them, rightly and wrongly."""

import numpy as np

import fedltsat


class Plain(fedltsat.Compressor):
    def __init__(self, padding=0):
        self.padding = padding

    def encode(self, vector):
        return vector.tobytes() + bytes(self.padding)

    def decode(self, data, size):
        return np.frombuffer(data, count=size)


class Dropout(fedltsat.Compressor):
    def encode(self, vector):
        kept = np.random.random(len(vector)) < 0.5  # noqa: NPY002
        return np.packbits(kept).tobytes() + vector[kept].tobytes()

    def decode(self, data, size):
        vector, kept = np.zeros(size), np.unpackbits(np.frombuffer(data, np.uint8), count=size).astype(bool)
        vector[kept] = np.frombuffer(data, offset=(size + 7) // 8)
        return vector


class NotBytes(Plain):
    def encode(self, vector):
        return vector


class TooShort(Plain):
    def decode(self, data, size):
        return np.zeros(size - 1)


class Nothing(Plain):
    def decode(self, data, size):
        pass


class Noisy(Plain):
    def decode(self, data, size):
        return np.random.default_rng().random(size)


class Unfinished(fedltsat.Compressor):
    def encode(self, vector):
        return b""
