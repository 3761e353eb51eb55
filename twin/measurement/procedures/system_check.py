"""The system check: a scan of a reference source, judged against its target (IEC 62209-2, B.2)."""

import math
from dataclasses import replace
from typing import NamedTuple

from sartwin.fdtd.base.spec import InputError
from sartwin.twin.measurement.bench import Bench, DutInfo
from sartwin.twin.measurement.procedures.scan import scan
from sartwin.twin.measurement.procedures.settings import Settings
from sartwin.twin.measurement.results import Check, Result

_MAX_RETURN_LOSS_DB = 50.0  # a simulated match can be perfect, but a network analyser would not resolve that


class Targets(NamedTuple):
    """The SAR that a reference source should give, and where those values come from.

    Attributes:
        sar_w_per_kg: The targets in W/kg for 1 W: over 1 g and 10 g, or at the points on the surface.
        origin: Where the targets come from, in words.
        net_share: The net power over the forward power, if the targets are for 1 W net. None if for 1 W forward.
    """

    sar_w_per_kg: tuple[float, ...]
    origin: str
    net_share: float | None = None

    def judge(self, name: str, index: int, forward_w_per_kg: float, allowed_percent: float) -> tuple[Check, float]:
        """Compare a SAR for 1 W forward with one of the targets. Return the check, and the deviation in per cent."""
        target = self.sar_w_per_kg[index]
        sar = forward_w_per_kg if self.net_share is None else forward_w_per_kg / self.net_share
        power = "forward" if self.net_share is None else "net"
        deviation = 100 * (sar / target - 1)
        detail = (
            f"{sar:.4g} W/kg for 1 W {power} is {deviation:+.1f} % from {target:.4g}, {self.origin}; "
            f"allowed ±{allowed_percent:g} %"
        )
        return Check(name, abs(deviation) <= allowed_percent, detail), deviation


def system_check(bench: Bench, settings: Settings) -> Result:
    """Scan a reference source, and compare its SAR for 1 W with the target (IEC 62209-2, B.2).

    Args:
        bench: The bench to measure with.
        settings: The `[procedure]` table, as for `scan`. Its `target_1g_w_per_kg` and `target_10g_w_per_kg` replace
            the source's own targets.

    Returns:
        The result of `scan` with two more checks, "target 1 g" and "target 10 g": that the normalised SAR is within
        the rule set's tolerance of its target, or within `settings.tolerance_percent` if that is less. Each
        says which target it is: a published table's, the source's own simulated value, or the user's. A dipole also
        gets the check "return loss", against the rule set's least value.
        Its `details` gain `target_1g_w_per_kg` and `deviation_1g_percent`, the same for 10 g, and `return_loss_db`.

    Raises:
        InputError: If neither the source nor the settings give a target, or the settings give an unusable grid.
        InstrumentError: If an instrument fails, or the probe cannot reach a zoom scan.
    """
    targets = reference_targets(bench.device, settings)
    tolerance_percent = settings.tolerance_under(bench.rules)
    result = with_return_loss(scan(bench, settings), bench)
    checks, details = target_checks(result.details, targets, tolerance_percent)
    warnings = list(result.warnings)
    if settings.tolerance_percent > max(tolerance_percent, Settings().tolerance_percent):
        warnings.append(
            f"procedure.tolerance_percent = {settings.tolerance_percent:g} was not used: the rules "
            f"{bench.rules.name} allow {tolerance_percent:g} %"
        )
    return replace(result, checks=(*result.checks, *checks), warnings=tuple(warnings), details=result.details | details)


def reference_targets(device: DutInfo, settings: Settings) -> Targets:
    """Return a system check's 1 g and 10 g targets in W/kg for 1 W, or raise `InputError` if it has none."""
    if settings.target_1g_w_per_kg and settings.target_10g_w_per_kg:
        return Targets((settings.target_1g_w_per_kg, settings.target_10g_w_per_kg), "the user's own target")
    if device.targets_w_per_kg is None:
        raise InputError(
            f"procedure.target_1g_w_per_kg: the standard has no target for this source and shell at "
            f'{device.frequency_mhz:g} MHz; give both targets, or set procedure.kind = "scan"'
        )
    return Targets(device.targets_w_per_kg, device.target_origin)


def target_checks(
    details: dict[str, float], targets: Targets, tolerance_percent: float
) -> tuple[list[Check], dict[str, float]]:
    """Check the normalised SAR in a result's details against its targets. Return the checks, and details to add."""
    checks: list[Check] = []
    new_details: dict[str, float] = {}
    for index, mass in enumerate((1, 10)):
        sar = details[f"normalised_{mass}g_w_per_kg"]
        check, deviation = targets.judge(f"target {mass} g", index, sar, tolerance_percent)
        checks.append(check)
        new_details[f"target_{mass}g_w_per_kg"] = targets.sar_w_per_kg[index]
        new_details[f"deviation_{mass}g_percent"] = deviation
    return checks, new_details


def with_return_loss(result: Result, bench: Bench) -> Result:
    """Add a reference source's return loss in its set-up to a result, if it is known.

    A dipole is checked against the rule set's least value. A waveguide only gets a warning, as one that is built to
    the standard's dimensions does not reach that value.
    """
    device, rules = bench.device, bench.rules.system_check
    if device.reflected_share is None:
        return result
    loss_db = -10 * math.log10(max(device.reflected_share, 10 ** (-_MAX_RETURN_LOSS_DB / 10)))
    result = replace(result, details=result.details | {"return_loss_db": loss_db})
    is_enough = loss_db >= rules.min_return_loss_db

    if device.untuned_return_loss_db is not None:
        shown = f"{loss_db:.1f}" if loss_db < _MAX_RETURN_LOSS_DB else f"over {_MAX_RETURN_LOSS_DB:g}"
        detail = (
            f"{shown} dB with ideal tuning ({device.untuned_return_loss_db:.1f} dB untuned); "
            f"at least {rules.min_return_loss_db:g} dB is required"
        )
        return replace(result, checks=(*result.checks, Check("return loss", is_enough, detail)))
    if is_enough:
        return result
    warning = (
        f"the source reflects {100 * device.reflected_share:.0f} % of the forward power; its return loss of "
        f"{loss_db:.1f} dB is under the {rules.min_return_loss_db:g} dB that a dipole must have, and is not judged"
    )
    return replace(result, warnings=(*result.warnings, warning))
