"""The `[regression]` table of a scenario."""

from typing import Annotated, Literal

from pydantic import Field, NonNegativeFloat, NonNegativeInt, PositiveFloat

from sartwin.fdtd.base.spec import Spec


class RegressionSettings(Spec):
    seeds: Annotated[tuple[NonNegativeInt, ...], Field(strict=False, max_length=1000)] = ()  # by default, its own
    part: Literal[1, 2] | None = None  # of the standard, to audit by

    # How far a run may move from its baseline.
    sar_percent: NonNegativeFloat = 0.5
    error_points: NonNegativeFloat = 0.5
    drift_db: NonNegativeFloat = 0.02
    bench_time_percent: NonNegativeFloat = 2.0

    # What is required of it whatever its baseline says.
    most_error_percent: PositiveFloat | None = None
    must_conform: bool = False
