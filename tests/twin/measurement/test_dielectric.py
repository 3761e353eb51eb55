"""Liquid measurement: the three methods, the reference liquids, the drift of the liquid, and measured tables."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sartwin.fdtd import InputError
from sartwin.fdtd.phantom.reference_liquids import conductivity_s_per_m, reference_permittivity
from sartwin.instruments.sim.core.error_sources import RandomStream
from sartwin.instruments.sim.rigs import fixtures
from sartwin.instruments.sim.rigs.settings import RigSpec
from sartwin.twin import load_scenario, run
from sartwin.twin.lab.dielectric_lab import set_up_meter
from sartwin.twin.measurement.evaluation.permittivity import aperture_admittance, by_tem_line
from sartwin.twin.workflows.calibrate import report_liquid

METHODS = ["slotted-line", "open-coax", "tem-line"]
# IEC 62209-2, Table I.2: permittivity, and conductivity in S/m, by frequency in MHz.
TABLE_I2 = {
    900: {"methanol": (31.04, 0.41), "water": (80.00, 0.20), "dimethyl-sulfoxide": (46.56, 0.24)},
    1800: {"methanol": (25.51, 1.27), "water": (79.38, 0.78), "ethanediol": (17.38, 1.61)},
    2450: {"methanol": (21.57, 1.89), "water": (78.69, 1.44)},
    5000: {"methanol": (12.40, 3.58), "water": (74.27, 5.62)},
}


@pytest.mark.parametrize("mhz", TABLE_I2)
def test_reference_liquid_models_match_the_standards_table(mhz):
    for name, (permittivity, conductivity) in TABLE_I2[mhz].items():
        value = reference_permittivity(name, mhz)
        assert value.real == pytest.approx(permittivity, rel=0.003)
        assert conductivity_s_per_m(value, mhz) == pytest.approx(conductivity, rel=0.005, abs=0.006)


@pytest.mark.parametrize("mhz", [1800, 2450, 5000])
@pytest.mark.parametrize("method", METHODS)
def test_each_method_recovers_water_and_methanol(method, mhz):
    for seed in range(5):
        scenario = load_scenario(f"system-check-{mhz}", {"seed": seed})
        meter = set_up_meter(scenario, method, scenario.liquid, scenario.seeded_errors)
        for name in ("water", "methanol"):
            reading = np.mean([meter.read(name, 1.1 * reference_permittivity(name, mhz)) for _ in range(5)], axis=0)
            assert reading == pytest.approx(TABLE_I2[mhz][name], rel=0.03)


@given(real=st.floats(2, 80), loss=st.floats(0, 30), mhz=st.floats(100, 6000))
def test_aperture_integral_agrees_with_the_sum_over_plane_waves(real, loss, mhz):
    sample = complex(real, -loss)
    radii = (0.75, 2.5)
    probe = fixtures.open_coax(RigSpec(), mhz, radii, RandomStream(0, "", on=False))
    reflection = -probe(sample, 0)[0] / probe(None, 0)[0]
    admittance_over_free_space = (1 - reflection) / (1 + reflection) * 376.73 / 50
    assert aperture_admittance(sample, radii, mhz) == pytest.approx(admittance_over_free_space, rel=1e-3)


@given(real=st.floats(28, 55), loss=st.floats(5, 30))
def test_tem_line_is_inverted_from_a_rough_guess(real, loss):
    line = fixtures.tem_line(RigSpec(), 1800, 52, RandomStream(0, "", on=False))
    ratio = line(complex(real, -loss), 0)[1] / line(1, 0)[1]
    assert by_tem_line(ratio, 52, 1800, 40 - 14j) == pytest.approx(complex(real, -loss), rel=1e-6)


@pytest.mark.parametrize("method", METHODS)
def test_sar_scales_with_the_measured_conductivity(method):
    keys = {"errors.all": False, "errors.network_analyser": True, "liquid_meter.method": method}
    scenario = load_scenario("system-check-1800", keys | {"rigs.analyser_linearity_percent": 2})
    measured = report_liquid(scenario).measured.liquid
    exact = run(load_scenario("system-check-1800", {"errors.all": False}))
    assert measured.conductivity_s_per_m != pytest.approx(1.4, rel=1e-3)
    ratio = run(scenario).result.sar_1g_w_per_kg / exact.result.sar_1g_w_per_kg
    assert ratio == pytest.approx(measured.conductivity_s_per_m / 1.4, rel=1e-6)


def test_liquid_changes_with_temperature_and_evaporation():
    def true_liquid_when_measured(source, **bath):
        keys = {"errors.all": False, f"errors.{source}": True, "bath": bath | {"temperature_error_k": 0}}
        return report_liquid(load_scenario("system-check-900", keys)).truth

    cooler = true_liquid_when_measured("liquid_temperature", measured_at_c=20)
    assert 0.97 / cooler.conductivity_s_per_m == pytest.approx(1.016, abs=2e-4)  # Table E.1, for 2 °C
    fresher = true_liquid_when_measured("evaporation", age_h=150, evaporation_mm_per_h=0.02)
    assert fresher.conductivity_s_per_m == pytest.approx(0.97 * 147 / 150)  # 3 mm of 150 mm has evaporated
    assert fresher.permittivity > 42


def test_a_liquid_far_from_its_target_fails_the_liquid_check():
    report = report_liquid(load_scenario("system-check-900", {"liquid.conductivity_s_per_m": 1.1}))
    assert [check.name for check in report.checks if not check.passed] == ["liquid"]


def test_a_table_exported_by_an_analyser_is_interpolated(tmp_path):
    (tmp_path / "l.csv").write_text("Probe kit\nFrequency (GHz);e';e''\n1,9;39;14\n1,7;41;14\n")
    keys = {"liquid_meter.measured": str(tmp_path / "l.csv")}
    liquid = load_scenario("system-check-1800", keys).liquid_meter.on_file(1800)
    assert (liquid.permittivity, liquid.conductivity_s_per_m) == pytest.approx((40, 1.402), rel=1e-3)
    with pytest.raises(InputError, match="measured from 1700 to 1900 MHz, not at 2450"):
        run(load_scenario("system-check-2450", keys))
