"""The base class of every specification, and the exception that bad input raises."""

import difflib
from collections.abc import Iterable
from typing import Any, Self

from pydantic import BaseModel, ConfigDict


class InputError(ValueError):
    """The user's input is invalid. The message names the key or file, and the cause.

    A specification that is built directly, and not loaded from a scenario, raises pydantic's `ValidationError` instead.
    """


class Spec(BaseModel):
    """A frozen, hashable set of parameters that refuses unknown keys and values of the wrong type."""

    model_config = ConfigDict(frozen=True, extra="forbid", strict=True, allow_inf_nan=False, defer_build=True)

    def replace(self, **changes: Any) -> Self:
        """Return a copy with some fields changed, validated like the original.

        Args:
            **changes: The new values, by field name.

        Returns:
            A new specification of the same class.

        Raises:
            pydantic.ValidationError: A field is unknown, or a value is invalid.
        """
        return self.model_validate({**dict(self), **changes})


def merge_tables(base: dict[str, Any], changes: dict[str, Any]) -> dict[str, Any]:
    """Return `base` updated with `changes`. Nested tables are merged key by key, and are not replaced whole."""
    merged = base | changes
    for key in base.keys() & changes.keys():
        if isinstance(base[key], dict) and isinstance(changes[key], dict):
            merged[key] = merge_tables(base[key], changes[key])
    return merged


def suggestion(word: str, known: Iterable[str]) -> str:
    """Return the end of an error message about an unknown word: the closest known word, or else all the choices."""
    known = list(known)
    matches = difflib.get_close_matches(word.lower(), known, n=1) or [k for k in known if k.startswith(word.lower())]
    return f"; did you mean {matches[0]}?" if matches else f"; the choices are {', '.join(known)}"
