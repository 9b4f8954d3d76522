"""The names that people give to their training, validation and test sets."""

import re
from typing import Literal

Split = Literal["train", "validation", "test"]

_WORDS: dict[str, Split] = {
    **dict.fromkeys(("train", "training", "trainval"), "train"),
    **dict.fromkeys(("val", "valid", "validation", "validate", "dev"), "validation"),
    **dict.fromkeys(("test", "testing", "eval", "evaluation", "holdout"), "test"),
}
# `train_set` and `seg_train` are splits, but `train_station` and `test_site` are classes.
_FILLER = re.compile(r"(sets?|data|dataset|images?|imgs?|tiles?|split|seg|labels?|files?|rgb|ms)?")
_WORD = re.compile(rf"({'|'.join(sorted(_WORDS, key=len, reverse=True))}){_FILLER.pattern}")


def split_named(name: str, loosely: bool = False) -> Split | None:
    """The split that a folder or a cell names. `loosely` allows any other words, as in `eurosat-train`."""
    words = [word for word in re.findall(r"[^\W\d_]+", name.lower()) if not _FILLER.fullmatch(word)]
    found = [_WORDS[match[1]] for word in words if (match := _WORD.fullmatch(word))]
    return found[0] if len(found) == 1 and (loosely or len(words) == 1) else None
