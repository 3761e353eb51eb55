"""The `[regression]` table of a scenario."""

from typing import Annotated, Literal, Self

from pydantic import Field, NonNegativeFloat, NonNegativeInt, PositiveFloat, model_validator

from sartwin.fdtd.base.spec import InputError, Spec


class RegressionSettings(Spec):
    """What `sartwin regress` and `sartwin hard-cases` require of a scenario's runs.

    Five tolerances say how far a run may move from its stored baseline. `most_error_percent`, `must_conform` and
    `must_fail` hold whatever the baseline says, and `assert_copes` in the pytest plugin applies them too.
    """

    seeds: Annotated[tuple[NonNegativeInt, ...], Field(strict=False, max_length=1000)] = Field(
        default=(),
        description="The seeds to run the scenario with, each of which is one simulated lab. If empty, the "
        "scenario's own `seed` is used.",
    )
    part: Literal[1, 2] | None = Field(
        default=None,
        description="The part of IEC 62209 that the runs are audited against. If unset, the scenario's `rules` apply.",
    )
    sar_percent: NonNegativeFloat = Field(
        default=0.5,
        description="How far the 1 g and 10 g results, the power, and each figure in `details` that has no other "
        "tolerance may move from the baseline, in per cent. The default is assumed.",
    )
    error_points: NonNegativeFloat = Field(
        default=0.5,
        description="How far each result's error against the true SAR, and each figure in `details` whose name ends in "
        "`_percent`, may move from the baseline, in percentage points. The default is assumed.",
    )
    drift_db: NonNegativeFloat = Field(
        default=0.02,
        description="How far the measured drift, and each figure in `details` whose name ends in `_db`, may move from "
        "the baseline, in dB. The default is assumed.",
    )
    bench_time_percent: NonNegativeFloat = Field(
        default=2.0,
        description="How far the bench time, and each figure in `details` whose name ends in `_s`, may move from the "
        "baseline, in per cent. The default is assumed.",
    )
    position_mm: NonNegativeFloat = Field(
        default=1.0,
        description="How far each figure in `details` whose name ends in `_mm`, such as a cube's position, may move "
        "from the baseline, in mm. The default is assumed, and is about two steps of the search for the 10 g cube.",
    )
    ignore_details: Annotated[tuple[str, ...], Field(strict=False, max_length=100)] = Field(
        default=(),
        description="The names of the figures in `details` that a baseline neither stores nor compares, such as a "
        "time by the computer's clock.",
    )
    most_error_percent: PositiveFloat | None = Field(
        default=None,
        description="The largest error against the truth that a reported figure may have, in per cent, as for "
        "`assert_accurate`. `--update` writes no baseline for a run that exceeds it. If unset, the commands require "
        "no accuracy, except that a limit must not be passed when the true SAR is over 10 % above it, and "
        "`assert_copes` requires 10 %.",
    )
    must_conform: bool = Field(
        default=False,
        description="Whether the audit must find no departure from the standard. If so, `--update` writes no "
        "baseline for a run that has findings.",
    )
    must_fail: Annotated[tuple[str, ...], Field(strict=False, max_length=100)] = Field(
        default=(),
        description='The names of the checks that a run must fail, such as `["limit 1 g"]` for a device that is over '
        "its limit. Other checks may then fail too, as a procedure may have its own name for the same verdict. If "
        "empty, a run without a fault must pass all its checks, except any that its baseline records as failed.",
    )
    skip_outside_rules: bool = Field(
        default=False,
        description="Whether the scenario is skipped, and not failed, if its `rules` do not cover or allow a set-up "
        "that the default rules do. The hard cases set it, so that they can be run under any rule set.",
    )
    needs_drift_db: NonNegativeFloat = Field(
        default=0.0,
        description="The largest drift that a correct scan may see in this scenario, in dB. The scenario is skipped "
        "under `rules` that allow less. It needs `skip_outside_rules`.",
    )

    @model_validator(mode="after")
    def _refuse_drift_without_effect(self) -> Self:
        if self.needs_drift_db and not self.skip_outside_rules:
            raise InputError("regression.needs_drift_db: this applies only if regression.skip_outside_rules is true")
        return self
