"""The base of every specification, and the one error that bad input raises."""

from typing import Any, Self

from pydantic import BaseModel, ConfigDict


class InputError(ValueError):
    """Something the user supplied is wrong. The message names the key or file, and the cause."""


class Spec(BaseModel):
    """A frozen, hashable set of parameters that refuses unknown keys and loose types."""

    model_config = ConfigDict(
        frozen=True,
        extra="forbid",
        strict=True,
        allow_inf_nan=False,
        defer_build=True,
    )

    def replace(self, **changes: Any) -> Self:
        """Return a copy with some fields changed, and checked like the original."""
        return self.model_validate({**dict(self), **changes})


def merged(base: dict[str, Any], changes: dict[str, Any]) -> dict[str, Any]:
    """Return `base` with `changes` laid over it, table by table."""
    result = base | changes
    for key in base.keys() & changes.keys():
        if isinstance(base[key], dict) and isinstance(changes[key], dict):
            result[key] = merged(base[key], changes[key])
    return result
