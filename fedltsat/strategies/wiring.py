"""Between an algorithm's named vectors and the one flat vector that a link carries each way."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from fedltsat.errors import InputError, listing
from fedltsat.link.compressors import Vector
from fedltsat.strategies.updates import Vectors

if TYPE_CHECKING:
    from fedltsat.strategies.algorithm import Algorithm


def joined(vectors: Vectors) -> Vector:
    """Named vectors laid end to end. A lone vector stays as it is."""
    return np.concatenate(list(vectors.values()), axis=-1) if isinstance(vectors, Mapping) else np.asarray(vectors)


def named(flat: Vector, names: Sequence[str]) -> Vectors:
    return dict(zip(names, np.split(flat, len(names), axis=-1), strict=True)) if names else flat


class Wiring:
    """What an algorithm sends each way. With no names, that is one vector.

    Whatever the algorithm returns passes through here, and is checked.
    """

    def __init__(self, algorithm: "Algorithm", model: Vector) -> None:
        self.algorithm, self.owner = algorithm, type(algorithm).__name__
        self.length, self.dtype = len(model), model.dtype
        first = self._state(algorithm.initial_state(model.copy()), "initial_state")
        self.down_names = tuple(algorithm.broadcasts)
        self.up_names = tuple(first.z) if isinstance(first.z, Mapping) else ()
        self.down_parts, self.up_parts = len(self.down_names) or 1, len(self.up_names) or 1
        self.extras = len(first.extra)
        self.first_down = np.pad(model, (0, self.length * (self.down_parts - 1))) if self.down_names else model
        self.first_up = self.update_of(self.rows(first, 1, "initial_state"))[0]

    def start(self, y: Vector, update: Vector) -> Vector:
        """The rows of a satellite that knows only this y, and that its last update was this."""
        model = y[: self.length]
        rows = self.rows(self.algorithm.initial_state(model.copy()), 1, "initial_state")[0]
        rows[0], rows[1 : 1 + self.up_parts] = model, update.reshape(-1, self.length)
        return np.asarray(rows)

    def rows(self, state: Any, satellites: int, method: str) -> Vector:
        """A state as (satellite, vector, weight), with the vectors in the order x, z, extra."""
        state = self._state(state, method)
        if len(state.extra) != self.extras:
            raise InputError(
                f"{self.owner}.{method} returned {len(state.extra)} vectors in `extra`,"
                f" but initial_state gives {self.extras}. They must agree."
            )
        parts = {"x": state.x} | self._parts(state.z, self.up_names, method, "z")
        parts |= {f"extra[{at}]": vector for at, vector in enumerate(state.extra)}
        rows = np.empty((satellites, len(parts), self.length), self.dtype)
        for at, (name, vector) in enumerate(parts.items()):
            rows[:, at] = self._vector(vector, satellites, method, name)
        return rows

    def update_of(self, rows: Vector) -> Vector:
        """Each satellite's flat z, as a new array."""
        return np.array(rows[:, 1 : 1 + self.up_parts]).reshape(len(rows), -1)

    def fields(self, rows: Vector) -> tuple[Vector, Vectors, tuple[Vector, ...]]:
        """The inverse of `rows`: the fields of a `State`."""
        x, *others = rows.swapaxes(0, 1)
        z = dict(zip(self.up_names, others, strict=False)) if self.up_names else others[0]
        return x, z, tuple(others[self.up_parts :])

    def flat_broadcast(self, y: Vectors) -> Vector:
        parts = self._parts(y, self.down_names, "broadcast", "y").items()
        vectors = [self._vector(vector, 1, "broadcast", name).reshape(-1) for name, vector in parts]
        return np.concatenate(vectors) if self.down_names else vectors[0]

    def checked_model(self, model: Vector) -> Vector:
        return self._vector(model, 1, "model", "a model").reshape(-1)

    def checked_metrics(self, metrics: Mapping[str, Any]) -> dict[str, Any]:
        plain = {name: np.asarray(value) for name, value in metrics.items()}
        for name, value in plain.items():
            if not isinstance(name, str) or value.dtype.kind not in "biuf" or value.ndim > 1:
                raise InputError(f"{self.owner}.satellite_step: solve.metrics[{name!r}] must hold numbers.")
        return {name: (value + 0).tolist() for name, value in plain.items()}

    def _state(self, state: Any, method: str) -> Any:
        if not all(hasattr(state, name) for name in ("x", "z", "extra")):
            raise InputError(f"{self.owner}.{method} returned {type(state).__name__}, not a fedltsat.State.")
        if isinstance(state.extra, np.ndarray) and state.extra.ndim == 1:
            raise InputError(f"{self.owner}.{method}: `extra` must be a tuple of vectors, as in extra=(dual,).")
        return state

    def _parts(self, vectors: Vectors, names: Sequence[str], method: str, what: str) -> dict[str, Any]:
        given = list(vectors) if isinstance(vectors, Mapping) else []
        if set(given) != set(names):
            source = "initial_state" if what == "z" else "its `broadcasts`"
            raise InputError(
                f"{self.owner}.{method} returned a {what} of {listing(given) or 'one vector'},"
                f" but {source} gives {listing(names) or 'one vector'}. They must agree."
            )
        return {f"{what}[{name!r}]": vectors[name] for name in names} or {what: vectors}

    def _vector(self, value: Any, satellites: int, method: str, name: str) -> Vector:
        try:
            vector = np.asarray(value)
        except (TypeError, ValueError, RuntimeError):
            vector = np.empty(0, object)
        if vector.dtype.kind not in "biuf":
            raise InputError(f"{self.owner}.{method} returned {name} as {type(value).__name__}, not as real numbers.")
        if vector.shape != (satellites, self.length) and (satellites, vector.shape) != (1, (self.length,)):
            wanted = (satellites, self.length) if method == "satellite_step" else (self.length,)
            raise InputError(
                f"{self.owner}.{method} returned {name} of shape {vector.shape}, but it must have the model's:"
                f" {wanted}." + (" To send more vectors, make z a dict of them." if name == "z" else "")
            )
        return vector
