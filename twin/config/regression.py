"""The `[regression]` table of a scenario."""

from typing import Annotated, Literal

from pydantic import Field, NonNegativeFloat, NonNegativeInt, PositiveFloat

from sartwin.fdtd.base.spec import Spec


class RegressionSettings(Spec):
    """What `sartwin regress` and `sartwin hard-cases` require of a scenario's runs.

    Four tolerances say how far a run may move from its stored baseline. `most_error_percent` and `must_conform` hold
    whatever the baseline says, and `assert_copes` in the pytest plugin applies them too.
    """

    seeds: Annotated[tuple[NonNegativeInt, ...], Field(strict=False, max_length=1000)] = Field(
        default=(),
        description="The seeds to run the scenario with, each of which is one simulated lab. If empty, the "
        "scenario's own `seed` is used.",
    )
    part: Literal[1, 2] | None = Field(
        default=None,
        description="The part of IEC 62209 that the runs are audited against. If unset, it is Part 1 at a head "
        "phantom and Part 2 otherwise.",
    )
    sar_percent: NonNegativeFloat = Field(
        default=0.5,
        description="How far the 1 g and 10 g results may move from the baseline, in per cent. The default is assumed.",
    )
    error_points: NonNegativeFloat = Field(
        default=0.5,
        description="How far each result's error against the true SAR may move from the baseline, in percentage "
        "points. The default is assumed.",
    )
    drift_db: NonNegativeFloat = Field(
        default=0.02,
        description="How far the measured drift may move from the baseline, in dB. The default is assumed.",
    )
    bench_time_percent: NonNegativeFloat = Field(
        default=2.0,
        description="How far the bench time may move from the baseline, in per cent. The default is assumed.",
    )
    most_error_percent: PositiveFloat | None = Field(
        default=None,
        description="The largest error against the true SAR that either result may have, in per cent. `--update` "
        "writes no baseline for a run that exceeds it. If unset, the commands require no accuracy, and "
        "`assert_copes` requires 10 %.",
    )
    must_conform: bool = Field(
        default=False,
        description="Whether the audit must find no departure from the standard. If so, `--update` writes no "
        "baseline for a run that has findings.",
    )
