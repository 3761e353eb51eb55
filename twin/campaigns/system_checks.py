"""The system checks with which a campaign begins (IEC 62209-1, 6.1.2; IEC 62209-2, B.2)."""

from collections import defaultdict
from dataclasses import dataclass
from typing import Any

from sartwin.fdtd.phantom.specs import FlatPhantom
from sartwin.fdtd.solver.solve import solve
from sartwin.fdtd.sources.standard_tables import DIPOLES, ReferenceDipole
from sartwin.twin.campaigns.bench_record import BenchRecord
from sartwin.twin.campaigns.cases import Cases
from sartwin.twin.campaigns.exclusions import exclusion_threshold_w
from sartwin.twin.config.campaign import Band
from sartwin.twin.config.scenario import Scenario
from sartwin.twin.lab.reference_sources import MAX_TABULATED_TARGET_MHZ, published_row
from sartwin.twin.measurement.results import Check

_POWER_W = 0.25
_LOW_POWER_W = 0.1  # keeps the SAR at the surface within the probe's range
_LOW_POWER_ABOVE_MHZ = 3000
_DEVICE_KEYS = ("campaign", "source", "signal", "liquid", "battery", "holder")


@dataclass(frozen=True, eq=False)
class SystemCheck:
    """A scan of a dipole under the flat phantom, which serves one or more bands."""

    bands: list[str]
    scenario: Scenario

    def __str__(self) -> str:
        return f"{self.scenario.frequency_mhz:g} MHz for {' and '.join(self.bands)}"

    def as_dict(self) -> dict[str, Any]:
        """Return the check as an entry of a plan's `system_checks`."""
        return {"mhz": self.scenario.frequency_mhz, "bands": self.bands, "rules": self.scenario.applied_rules.name}

    def scenario_with_targets(self, cache: bool) -> Scenario:
        """Return the scenario. If the standard has no target for its dipole, the solved field gives one."""
        if published_row(self.scenario):
            return self.scenario
        sar_1g, sar_10g = solve(self.scenario.scene, cache=cache).peak_sar()
        procedure = self.scenario.procedure.replace(target_1g_w_per_kg=sar_1g, target_10g_w_per_kg=sar_10g)
        return self.scenario.replace(procedure=procedure)


@dataclass(frozen=True, eq=False)
class SystemCheckResult:
    """A system check, and what it measured."""

    system_check: SystemCheck
    test: BenchRecord

    @property
    def check(self) -> Check:
        """The verdict, with the deviations from the targets or with what failed."""
        details = self.test.details
        scenario = self.system_check.scenario
        is_published = published_row(scenario) and scenario.frequency_mhz <= MAX_TABULATED_TARGET_MHZ
        target = "the published" if is_published else "the dipole's own simulated"
        outcome = "; ".join(f"{name}: {detail}" for name, detail in self.test.failed_checks.items()) or (
            f"1 g is {details['deviation_1g_percent']:+.1f} % and 10 g is {details['deviation_10g_percent']:+.1f} % "
            f"from {target} target; allowed ±{scenario.procedure.tolerance_under(scenario.applied_rules):g} %"
        )
        if not is_published and (published := details.get("published_1g_w_per_kg")):
            deviation_percent = 100 * (details["normalised_1g_w_per_kg"] / published - 1)
            outcome += f"; 1 g is {deviation_percent:+.1f} % from the published {published:g} W/kg"
        return Check("system check", not self.test.failed_checks, f"{self.system_check}: {outcome}")

    def as_dict(self) -> dict[str, Any]:
        """Return the result as an entry of `system_checks` in `campaign.json`."""
        prefixes = ("normalised_", "target_", "deviation_", "published_")
        figures = {name: value for name, value in self.test.details.items() if name.startswith(prefixes)}
        outcome = {"passed": self.check.passed, "failed": self.test.failed_checks}
        return self.system_check.as_dict() | outcome | figures | {"bench_time_s": self.test.bench_time_s}


def plan_system_checks(cases: Cases) -> list[SystemCheck]:
    """Return the checks of all bands that may be measured. Bands that take the same dipole share one check."""
    in_groups = {name for group in cases.settings.simultaneous for name in group.bands}
    bands_by_mhz: dict[float, list[Band]] = defaultdict(list)
    for band in cases.settings.bands:
        if band.name in in_groups or band.max_use_w > exclusion_threshold_w(cases, band):
            bands_by_mhz[_check_frequency_mhz(cases, band)].append(band)
    return [
        SystemCheck([band.name for band in bands], _scenario(cases, bands, frequency_mhz))
        for frequency_mhz, bands in bands_by_mhz.items()
    ]


def _nearest_dipole(frequency_mhz: float) -> ReferenceDipole:
    return min(DIPOLES, key=lambda row: abs(row.frequency_mhz - frequency_mhz))


def _check_frequency_mhz(cases: Cases, band: Band) -> float:
    """Return the nearest reference dipole's frequency, or the band's centre if that is too far for the rules."""
    dipole_mhz = float(_nearest_dipole(band.centre_mhz).frequency_mhz)
    max_offset_mhz = min(rules.system_check.max_offset_mhz for rules in cases.rules_of(band))
    return dipole_mhz if abs(dipole_mhz - band.centre_mhz) <= max_offset_mhz else band.centre_mhz


def _scenario(cases: Cases, bands: list[Band], frequency_mhz: float) -> Scenario:
    """Return the campaign's bench, with a dipole on the generator in place of the device."""
    scenario = cases.scenario
    source: dict[str, Any] = {"power_w": _LOW_POWER_W if frequency_mhz > _LOW_POWER_ABOVE_MHZ else _POWER_W}
    dipole = _nearest_dipole(frequency_mhz)
    if dipole.frequency_mhz != frequency_mhz:  # any stable source with a recorded target will do (B.2)
        source["length_mm"] = dipole.length_mm * dipole.frequency_mhz / frequency_mhz
    tolerance_percent = min(
        scenario.procedure.tolerance_under(rules) for band in bands for rules in cases.rules_of(band)
    )
    procedure = scenario.procedure.replace(
        kind="system-check", liquid_correction="both-ways", crest_factor=None, tolerance_percent=tolerance_percent
    )
    bench = {key: value for key, value in scenario if key not in _DEVICE_KEYS}
    return Scenario.model_validate(
        bench
        | {
            "frequency_mhz": frequency_mhz,
            "phantom": scenario.phantom if scenario.phantom.kind == "flat" else FlatPhantom(),
            "source": source,
            "procedure": procedure,
            "faults": tuple(fault for fault in scenario.faults if fault.kind != "flat-battery"),
        }
    )
