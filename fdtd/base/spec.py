"""The base of every specification, and the one error that bad input raises."""

import difflib
from collections.abc import Iterable
from typing import Any, Self

from pydantic import BaseModel, ConfigDict


class InputError(ValueError):
    """Something the user supplied is wrong. The message names the key or file, and the cause."""


class Spec(BaseModel):
    """A frozen, hashable set of parameters that refuses unknown keys and loose types."""

    model_config = ConfigDict(frozen=True, extra="forbid", strict=True, allow_inf_nan=False, defer_build=True)

    def replace(self, **changes: Any) -> Self:
        """Return a copy with some fields changed, and checked like the original."""
        return self.model_validate({**dict(self), **changes})


def merge_tables(base: dict[str, Any], changes: dict[str, Any]) -> dict[str, Any]:
    """Return `base` with `changes` laid over it, table by table."""
    result = base | changes
    for key in base.keys() & changes.keys():
        if isinstance(base[key], dict) and isinstance(changes[key], dict):
            result[key] = merge_tables(base[key], changes[key])
    return result


def suggestion(word: str, known: Iterable[str]) -> str:
    """Return the end of a message about an unknown word: the known one nearest to it, or all of them."""
    known = list(known)
    close = difflib.get_close_matches(word.lower(), known, n=1) or [k for k in known if k.startswith(word.lower())]
    return f"; did you mean {close[0]}?" if close else f"; the choices are {', '.join(known)}"
