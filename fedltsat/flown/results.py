"""The app's metrics and its model, read from its replies and from the records that Flower keeps for it."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from itertools import islice
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
from flwr.app import ArrayRecord, RecordDict
from flwr.compat.common.recorddict_compat import EMPTY_TENSOR_KEY, parameters_to_arrayrecord
from flwr.server import History, Server
from flwr.server.workflow.constant import MAIN_PARAMS_RECORD
from flwr.serverapp.strategy import Result
from safetensors import SafetensorError
from safetensors.numpy import save

from fedltsat.errors import log
from fedltsat.flown.ground import Letter
from fedltsat.flown.wire import from_bytes

TRAIN, EVALUATE, SERVER = "train", "evaluate", "server"
WEIGHTS = ("num-examples", "num_examples")
LONGEST_LIST = 32


class Metric(NamedTuple):
    """`source` is a type of message, or `server` for an evaluation on the ground."""

    source: str
    name: str


class AppResults:
    """Watches each `Result`, `History` and `Server` that the app makes. It changes none of them."""

    def __init__(self) -> None:
        self._watched: list[Result | History | Server] = []
        self._read: defaultdict[int, int] = defaultdict(int)  # How many entries of each series, by its id.

    def watch(self, made: Result | History | Server) -> None:
        self._watched.append(made)

    def news(self) -> dict[Metric, float]:
        """What the app has aggregated or evaluated since the last call."""
        metrics: dict[Metric, float] = {}
        for source, name, series in self._series():
            entries = series.items() if isinstance(series, dict) else series
            for _, value in islice(entries, self._read[id(series)], None):
                named = _numbers(value if isinstance(value, Mapping) else {name: value})
                metrics |= {Metric(source, key): number for key, number in named}
            self._read[id(series)] = len(series)
        return metrics

    def model(self, state: RecordDict) -> bytes | None:
        """The last global model as a safetensors file, if Flower holds it. A workflow has it in the server's state."""
        records = [state.array_records.get(MAIN_PARAMS_RECORD, ArrayRecord())]
        for made in self._watched:
            if isinstance(made, Result):
                records.append(made.arrays)
            elif isinstance(made, Server):
                records.append(parameters_to_arrayrecord(made.parameters, keep_input=True))
        for record in reversed(records):
            if record and EMPTY_TENSOR_KEY not in record:
                with suppress(TypeError, ValueError, SafetensorError):
                    return save({name: np.array(array.numpy(), order="C") for name, array in record.items()})
                break
        return None

    def _series(self) -> Iterator[tuple[str, str, Any]]:
        for made in self._watched:
            if isinstance(made, Result):
                yield TRAIN, "", made.train_metrics_clientapp
                yield EVALUATE, "", made.evaluate_metrics_clientapp
                yield SERVER, "", made.evaluate_metrics_serverapp
            elif isinstance(made, History):
                yield EVALUATE, "loss", made.losses_distributed
                yield SERVER, "loss", made.losses_centralized
                tables = made.metrics_distributed_fit, made.metrics_distributed, made.metrics_centralized
                for source, table in zip((TRAIN, EVALUATE, SERVER), tables, strict=True):
                    yield from ((source, name, series) for name, series in table.items())


def reply_means(letters: Iterable[Letter]) -> dict[Metric, float]:
    """Each metric of the replies that arrived, weighted by `num-examples` where they give it."""
    sums: defaultdict[Metric, list[float]] = defaultdict(lambda: [0.0, 0.0])
    for letter in letters:
        if letter.answer and not letter.answer.error:
            content = from_bytes(letter.answer.data)
            older: list[Any] = [own for key, own in content.config_records.items() if key.endswith("res.metrics")]
            numbers = dict(pair for record in [*older, *content.metric_records.values()] for pair in _numbers(record))
            weight = next((numbers[key] for key in WEIGHTS if key in numbers), 1.0)
            for name, number in numbers.items():
                if name not in WEIGHTS and weight > 0:
                    total = sums[Metric(letter.metadata.message_type, name)]
                    total[:] = total[0] + weight * number, total[1] + weight
    return {metric: total / weight for metric, (total, weight) in sums.items()}


def _numbers(record: Mapping[str, Any]) -> Iterator[tuple[str, float]]:
    """Text is no metric, and a list is one for each of its places."""
    for name, value in record.items():
        if isinstance(value, list) and len(value) > LONGEST_LIST:
            log.warning(f"The metric {name!r} is a list of over {LONGEST_LIST} numbers, so the tables leave it out.")
        elif isinstance(value, list):
            yield from _numbers({f"{name}[{at}]": item for at, item in enumerate(value)})
        elif isinstance(value, Real) or getattr(value, "shape", None) == ():
            with suppress(TypeError, ValueError):
                yield str(name), float(value)
