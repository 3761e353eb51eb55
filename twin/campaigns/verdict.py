"""The checks that decide a campaign's verdict, and the warnings that go with it."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence

from sartwin.twin.campaigns.bench_record import BenchRecord
from sartwin.twin.campaigns.cases import Case, Cases
from sartwin.twin.campaigns.results import CampaignResults
from sartwin.twin.measurement.results import Check

# A scan of noise alone has no peak to enclose.
_WAIVED_WITHOUT_SIGNAL = ("signal", "cube")
# A volume scan may lie about another band's peak, far from its own.
_WAIVED_IN_VOLUME_SCANS = ("signal", "zoom resolution")

VolumeScans = Sequence[tuple[Case, BenchRecord]]


def check_limit(cases: Cases, reported_w_per_kg: float) -> Check:
    """Return the check of the highest reported SAR against the limit."""
    limit = cases.limit_w_per_kg
    detail = f"{reported_w_per_kg:.3g} W/kg against a limit of {limit:g} W/kg"
    return Check(f"limit {cases.settings.mass_g} g", reported_w_per_kg <= limit, detail)


def check_measurements(results: CampaignResults, volume_scans: VolumeScans) -> Check:
    """Require every measurement to have passed its own checks, and those of its set-up.

    A case may be under the detection limit, provided that another case shows that its band was transmitting.
    """
    failures = []
    for case, result in results.results.items():
        band_was_detected = any("signal" not in other.failed_checks for other in results.band_results(case.band))
        waived = _WAIVED_WITHOUT_SIGNAL if band_was_detected and "signal" in result.failed_checks else ()
        failures += [(str(case), text) for text in _failures(result.failed_checks, waived)]
    for case, test in volume_scans:
        failures += [(f"{case}, volume scan", text) for text in _failures(test.failed_checks, _WAIVED_IN_VOLUME_SCANS)]
    detail = "; ".join(f"{tests} failed {text}" for tests, text in _grouped(failures))
    return Check("measurements", not failures, detail or f"all {len(results.results)} are valid")


def measurement_warnings(results: CampaignResults, volume_scans: VolumeScans) -> list[str]:
    """Return the warnings of all measurements. One that several tests share is given once."""
    warnings = [(str(case), text) for case, result in results.results.items() for text in result.warnings]
    warnings += [(f"{case}, volume scan", text) for case, test in volume_scans for text in test.warnings]
    return [f"{tests}: {text}" for tests, text in _grouped(warnings)]


def _failures(failed_checks: dict[str, str], waived: Sequence[str]) -> list[str]:
    return [f"{name}: {detail}" for name, detail in failed_checks.items() if name not in waived]


def _grouped(statements: Iterable[tuple[str, str]]) -> Iterator[tuple[str, str]]:
    """Take pairs of a test and a text, and yield each text once, after its first test and the number of others."""
    tests_by_text = defaultdict(list)
    for test, text in statements:
        tests_by_text[text].append(test)
    for text, (first, *others) in tests_by_text.items():
        yield f"{first} and {len(others)} more" if others else first, text
