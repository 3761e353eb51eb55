"""Which target a reference source is judged by, and how it compares with IEC 62209-2 Tables B.1 and B.2."""

import pytest

from sartwin.twin import load_scenario, run
from sartwin.twin.lab.reference_sources import is_as_published

pytestmark = pytest.mark.slow

IDEAL = {"errors.all": False}


def result_of(name, keys=None):
    return run(load_scenario(name, IDEAL | (keys or {}))).result


def check_named(result, name):
    (check,) = [check for check in result.checks if check.name == name]
    return check


def test_a_dipole_that_meets_its_own_target_also_shows_the_published_value_that_it_misses(sartwin):
    arguments = ("run", "system-check-5500", "--set", "errors.all=false")
    report = sartwin(*arguments, "--json").json()
    details = report["details"]
    assert report["passed"]
    assert (details["published_1g_w_per_kg"], details["published_10g_w_per_kg"]) == (83.3, 23.4)
    assert details["deviation_1g_percent"] == pytest.approx(0, abs=1)
    assert details["published_deviation_1g_percent"] == pytest.approx(
        100 * (details["normalised_1g_w_per_kg"] / 83.3 - 1)
    )
    assert any("published 23.4 W/kg" in warning for warning in report["warnings"])
    text = sartwin(*arguments).stdout
    for phrase in ("83.30", "From published, %", "Table B.1", "own simulated value"):
        assert phrase in text


@pytest.mark.parametrize(
    ("keys", "origin", "passed"),
    [
        ({}, "the published value of IEC 62209-2 Table B.1", True),
        ({"procedure.target_1g_w_per_kg": 70, "procedure.target_10g_w_per_kg": 30}, "the user's own target", False),
    ],
)
def test_the_verdict_names_the_target_that_it_used(keys, origin, passed):
    result = result_of("system-check-2450", keys)
    check = check_named(result, "target 1 g")
    assert origin in check.detail
    assert check.passed == passed
    assert result.details["published_1g_w_per_kg"] == 52.4


def test_a_plain_scan_of_a_reference_source_shows_the_published_value():
    details = result_of("system-check-2450", {"procedure.kind": "scan"}).details
    assert details["published_10g_w_per_kg"] == 24.0
    assert abs(details["published_deviation_10g_percent"]) < 4


@pytest.mark.parametrize(
    ("name", "keys", "belongs"),
    [
        ("system-check-2450", {"source.spacing_mm": 10.2, "source.offset_x_mm": 10}, True),
        ("system-check-2450", {"liquid.permittivity": 39.2, "liquid.conductivity_s_per_m": 1.85}, True),
        ("system-check-2450", {"liquid.permittivity": 52.7, "liquid.conductivity_s_per_m": 1.95}, False),
        ("system-check-2450", {"source.spacing_mm": 11}, False),
        ("system-check-2450", {"source.length_mm": 56}, False),
        ("system-check-2450", {"source.tilt_deg": 5}, False),
        ("system-check-2450", {"phantom.shell_mm": 2.5}, False),
        ("system-check-2450", {"phantom.shell_permittivity": 8}, False),
        ("system-check-2450", {"frequency_mhz": 2440}, False),
        ("waveguide-5200", {}, True),
        ("waveguide-5200", {"phantom.shell_mm": 3}, False),
        ("waveguide-5200", {"source.slab_mm": 4.3}, False),
    ],
)
def test_a_published_value_belongs_only_to_its_own_setup(name, keys, belongs):
    assert is_as_published(load_scenario(name, keys).scene) == belongs


def test_a_misplaced_dipole_fails_its_return_loss_and_shows_no_published_value(sartwin):
    assert check_named(result_of("system-check-2450"), "return loss").passed
    result = result_of("system-check-2450", {"source.spacing_mm": 6})
    assert result.details["return_loss_db"] < 20
    assert not check_named(result, "return loss").passed
    assert not [key for key in result.details if key.startswith("published")]
    assert "published" not in sartwin("field", "system-check-2450", "--set", "source.spacing_mm=6", "--json").json()


def test_the_waveguide_is_compared_per_forward_and_per_net_watt(sartwin):
    field = sartwin("field", "waveguide-5200", "--json").json()
    result = result_of("waveguide-5200")
    net_share = 1 - 10 ** (-field["return_loss_db"] / 10)
    for mass, published in ((1, 159.0), (10, 56.9)):
        ratio = field[f"sar_{mass}g_w_per_kg"] / published
        for kind, expected in (("deviation", 100 * (ratio - 1)), ("net_deviation", 100 * (ratio / net_share - 1))):
            assert field["published"][f"{kind}_{mass}g_percent"] == pytest.approx(expected)
            assert result.details[f"published_{kind}_{mass}g_percent"] == pytest.approx(expected, abs=1)
        assert abs(field["published"][f"net_deviation_{mass}g_percent"]) < 10
    assert any("under the 20 dB" in warning for warning in result.warnings)
    text = sartwin("field", "waveguide-5200").stdout
    for phrase in ("per forward watt", "per net watt", "is under the 20 dB"):
        assert phrase in text
