"""The plain form of each library type that a user's part may hold: generators, tensors, records and the like.

Types are given by name, so that no library is imported before a value of it is met.
"""

import importlib
import sys
from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import numpy as np


class Form(NamedTuple):
    plain: Callable[[Any], Any]  # From a value to its contents.
    rebuild: Callable[[Any, Any, Any], Any]  # From the type, the contents, and a value to fill in or None.


def _generator(read: Callable[[Any], Any], write: Callable[[Any, Any], Any], on_bits: bool = False) -> Form:
    def rebuild(kind: Any, state: Any, fresh: Any) -> Any:
        if fresh is None:
            bits = {other.__name__: other for other in np.random.BitGenerator.__subclasses__()}
            fresh = kind(bits[state["bit_generator"]]()) if on_bits else kind()
        write(fresh, state)
        return fresh

    return Form(read, rebuild)


def _plain_tensor(tensor: Any) -> list[Any]:
    data = tensor.detach().to_dense().cpu().contiguous().reshape(-1).view(type_named("torch:uint8")).numpy()
    dtype, gradient = str(tensor.dtype).replace(".", ":"), tensor.grad if tensor.is_leaf else None
    return [data, dtype, list(tensor.shape), str(tensor.device), tensor.requires_grad, gradient]


def _tensor(kind: Any, contents: list[Any], fresh: Any) -> Any:
    data, dtype, shape, device, requires_grad, gradient = contents
    tensor = type_named("torch:tensor")(data).view(type_named(dtype)).view(shape).to(device)
    tensor = (tensor if type(tensor) is kind else kind(tensor, requires_grad)).requires_grad_(requires_grad)
    tensor.grad = gradient
    return tensor


_AS_TEXT = Form(str, lambda kind, text, fresh: kind(text))
_AS_ISO = Form(lambda time: time.isoformat(), lambda kind, text, fresh: kind.fromisoformat(text))
_AS_DICT = Form(dict, lambda kind, items, fresh: kind(items))
FORMS = {
    "random:Random": _generator(lambda own: own.getstate(), lambda own, state: own.setstate(state)),
    "torch:Generator": _generator(lambda own: own.get_state(), lambda own, state: own.set_state(state)),
    "numpy.random:RandomState": _generator(
        lambda own: own.get_state(legacy=False), lambda own, state: own.set_state(state), on_bits=True
    ),
    "numpy.random:Generator": _generator(
        lambda own: own.bit_generator.state, lambda own, state: setattr(own.bit_generator, "state", state), on_bits=True
    ),
    # An array that a checkpoint cannot hold as it is, such as one of text.
    "numpy:ndarray": Form(
        lambda array: [array.dtype.str, list(array.shape), array.ravel().tolist()],
        lambda kind, parts, fresh: np.fromiter(parts[2], parts[0], len(parts[2])).reshape(parts[1]),
    ),
    "torch:Tensor": Form(_plain_tensor, _tensor),
    "torch.nn:Parameter": Form(_plain_tensor, _tensor),
    "flwr.app:Array": Form(
        lambda array: [array.dtype, array.shape, array.stype, array.data], lambda kind, parts, fresh: kind(*parts)
    ),
    **{f"flwr.app:{name}": _AS_DICT for name in ("ArrayRecord", "ConfigRecord", "MetricRecord", "RecordDict")},
    **dict.fromkeys(["builtins:complex", "fractions:Fraction", "decimal:Decimal"], _AS_TEXT),
    **dict.fromkeys(["pathlib:PosixPath", "pathlib:WindowsPath"], _AS_TEXT),
    **dict.fromkeys(["datetime:date", "datetime:datetime"], _AS_ISO),
    "builtins:bytearray": Form(bytes, lambda kind, data, fresh: kind(data)),
}


def type_named(name: str) -> Any:
    module, _, attribute = name.partition(":")
    return getattr(importlib.import_module(module), attribute)


@cache
def form_name(kind: type) -> str | None:
    return next((name for name in FORMS if name.partition(":")[0] in sys.modules and type_named(name) is kind), None)
