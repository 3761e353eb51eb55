"""Whether the certificate and the liquid's measurement hold for a scan. Only what fails is reported."""

from collections.abc import Iterator

from sartwin.fdtd.phantom.liquids import Liquid
from sartwin.twin.config.scenario import Scenario
from sartwin.twin.formats.certificates import ProbeCertificate
from sartwin.twin.measurement.evaluation.corrections import LIQUID_TOLERANCE_PERCENT
from sartwin.twin.measurement.results import Check

_ROOM_C, _MOST_WARMING_K, _OLDEST_H = (18, 25), 2, 24


def failed_certificate_checks(
    certificate: ProbeCertificate | None, frequency_mhz: float, measured: Liquid
) -> Iterator[Check]:
    if certificate is None:
        return
    band = certificate.band(frequency_mhz, measured)
    if abs(band.frequency_mhz - frequency_mhz) > band.validity_mhz:
        detail = f"it is for {band.frequency_mhz:g} MHz, and holds for ±{band.validity_mhz:g} MHz"
        yield Check("certificate band", False, f"{detail}; this scenario is at {frequency_mhz:g} MHz")
        return
    for (key, calibrated), (_, today) in zip(certificate.liquid_of(band), measured, strict=True):
        if abs(apart := 100 * (today / calibrated - 1)) > LIQUID_TOLERANCE_PERCENT:
            detail = f"its {key} is {calibrated:.3g}, and today's is {apart:+.0f} % from that"
            yield Check("certificate liquid", False, f"{detail}; allowed ±{LIQUID_TOLERANCE_PERCENT:g} %")


def bath_checks(scenario: Scenario) -> Iterator[Check]:
    """Yield the rules of IEC 62209-2 5.1 and 6.1.1 on the liquid's temperature and its measurement's age."""
    bath, (coolest, warmest) = scenario.bath, _ROOM_C
    passed = coolest <= bath.temperature_c <= warmest and abs(bath.warming_k) <= _MOST_WARMING_K
    detail = f"{bath.temperature_c:g} °C, {bath.warming_k:+.1f} K since it was measured"
    yield Check("liquid temperature", passed, f"{detail}; allowed {coolest} to {warmest} °C, ±{_MOST_WARMING_K} K")
    yield Check("liquid age", bath.age_h <= _OLDEST_H, f"measured {bath.age_h:g} h before; at most {_OLDEST_H} h")


def check_validity(scenario: Scenario, measured: Liquid) -> Iterator[Check]:
    yield from failed_certificate_checks(scenario.certificate, scenario.frequency_mhz, measured)
    yield from (check for check in bath_checks(scenario) if not check.passed)
