"""What a scenario remembers of its `bench`: the keys that came from it, and how each value was obtained."""

from typing import Annotated, Literal

from pydantic import Field

from sartwin.fdtd.base.spec import Spec


class BenchValue(Spec):
    """One key that a scenario took from its bench."""

    key: str = Field(description="The dotted scenario key, such as `robot.speed_mm_per_s`.")
    value: bool | int | float | str | Annotated[tuple[float, ...], Field(strict=False)] = Field(
        description="The value that the bench gave."
    )
    origin: Literal["identified", "preset", "given"] = Field(
        description='"identified" if the bench file states the value\'s uncertainty, "preset" if the bench is a '
        'built-in one, and otherwise "given".'
    )
    u: float | Annotated[tuple[float, ...], Field(strict=False)] | None = Field(
        default=None, description="The standard uncertainty of an identified value, in the key's unit."
    )


class BenchOrigin(Spec):
    """The record of a bench file that was read into a scenario. The loader writes it, and it sets no key itself."""

    name: str = Field(description="The name of the preset or of the file.")
    description: str = Field(default="", description="The bench file's own description.")
    values: Annotated[tuple[BenchValue, ...], Field(strict=False)] = Field(
        default=(), description="The keys that the scenario took from the bench."
    )
    not_applicable: Annotated[tuple[str, ...], Field(strict=False)] = Field(
        default=(),
        description="The bench's keys that this scenario has no use for, such as those of the RF chain where the "
        "source has a battery.",
    )
