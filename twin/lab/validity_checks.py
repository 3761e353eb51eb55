"""Checks that the probe's certificate and the liquid's measurement are valid for a scan."""

from collections.abc import Iterator

from sartwin.fdtd.phantom.liquids import Liquid
from sartwin.twin.config.scenario import Scenario
from sartwin.twin.formats.certificates import ProbeCertificate
from sartwin.twin.measurement.evaluation.corrections import LIQUID_TOLERANCE_PERCENT
from sartwin.twin.measurement.results import Check

# IEC 62209-2, 5.1 and 6.1.1.
_MIN_TEMPERATURE_C = 18
_MAX_TEMPERATURE_C = 25
_MAX_TEMPERATURE_CHANGE_K = 2
_MAX_AGE_H = 24


def failed_certificate_checks(
    certificate: ProbeCertificate | None, frequency_mhz: float, measured: Liquid
) -> Iterator[Check]:
    """Yield a failed check if no band covers the frequency, or if the band was calibrated in too different a liquid."""
    if certificate is None:
        return
    band = certificate.band(frequency_mhz, measured)
    if abs(band.frequency_mhz - frequency_mhz) > band.validity_mhz:
        detail = (
            f"the certificate does not cover {frequency_mhz:g} MHz: "
            f"it is for {band.frequency_mhz:g} MHz, and valid within ±{band.validity_mhz:g} MHz of that"
        )
        yield Check("certificate band", False, detail)
        return
    for key, calibrated in certificate.liquid_of(band):
        difference_percent = 100 * (getattr(measured, key) / calibrated - 1)
        if abs(difference_percent) > LIQUID_TOLERANCE_PERCENT:
            detail = (
                f"the measured {key} is {difference_percent:+.0f} % from the {calibrated:.3g} of the liquid that the "
                f"probe was calibrated in; allowed ±{LIQUID_TOLERANCE_PERCENT:g} %"
            )
            yield Check("certificate liquid", False, detail)


def bath_checks(scenario: Scenario) -> Iterator[Check]:
    """Yield the checks, passed or failed, of the liquid's temperature and of the age of its measurement."""
    bath = scenario.bath
    in_range = _MIN_TEMPERATURE_C <= bath.temperature_c <= _MAX_TEMPERATURE_C
    detail = (
        f"the liquid is at {bath.temperature_c:g} °C, {bath.warming_k:+.1f} K since it was measured; "
        f"allowed {_MIN_TEMPERATURE_C} to {_MAX_TEMPERATURE_C} °C, and ±{_MAX_TEMPERATURE_CHANGE_K} K"
    )
    yield Check("liquid temperature", in_range and abs(bath.warming_k) <= _MAX_TEMPERATURE_CHANGE_K, detail)
    detail = f"the liquid was measured {bath.age_h:g} h before the scan; allowed at most {_MAX_AGE_H} h"
    yield Check("liquid age", bath.age_h <= _MAX_AGE_H, detail)


def check_validity(scenario: Scenario, measured: Liquid) -> Iterator[Check]:
    """Yield only the failed checks of the certificate and of the liquid's temperature and age."""
    yield from failed_certificate_checks(scenario.certificate, scenario.frequency_mhz, measured)
    yield from (check for check in bath_checks(scenario) if not check.passed)
