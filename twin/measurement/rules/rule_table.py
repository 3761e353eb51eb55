"""The base class of a rule file's tables."""

from typing import Any, ClassVar, Self

from pydantic import Field, model_validator

from sartwin.fdtd.base.spec import Spec


class RuleTable(Spec):
    """A table of a rule file that has a source to cite."""

    ordered_keys: ClassVar[tuple[tuple[str, str], ...]] = ()  # pairs in which the first may not exceed the second

    clause: str = Field(description="Where the table's limits come from. Checks and findings cite it.")

    @model_validator(mode="before")
    @classmethod
    def _false_removes_a_key(cls, table: Any) -> Any:
        """TOML has no null, so a file takes away an optional key of its base by setting it to false."""
        if not isinstance(table, dict):
            return table
        optional = {key for key, field in cls.model_fields.items() if field.default is None}
        return {key: value for key, value in table.items() if not (key in optional and value is False)}

    @model_validator(mode="after")
    def _check_order(self) -> Self:
        for lower_key, upper_key in self.ordered_keys:
            lower, upper = getattr(self, lower_key), getattr(self, upper_key)
            if lower > upper:
                raise ValueError(f"{lower_key} = {lower:g} contradicts {upper_key} = {upper:g}, which may not be less")
        return self
