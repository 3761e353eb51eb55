"""Every input that a row of the budget lists moves that row. The list of inputs comes from the code."""

import functools
import math
from dataclasses import replace
from typing import get_args

import numpy as np
import pytest

from sartwin.fdtd.base.spec import merge_tables
from sartwin.fdtd.sources.tolerances import WidthKey
from sartwin.twin import Scenario, scan
from sartwin.twin.config.includes import nested
from sartwin.twin.lab.lab import lab_builder
from sartwin.twin.studies import budget_inputs, type_b
from sartwin.twin.studies.budget_rows import POST_PROCESSING, rows_of
from sartwin.twin.studies.response_surface import ResponseSurface, factors_of, fit_surface
from sartwin.twin.studies.trials import Study, Trial

STATED = "certificate.characterisation."
CERTIFICATE = {
    "norm_uv_per_v2m2": [0.45, 0.43, 0.45],
    "dcp_mv": [103.0, 101.0, 100.0],
    "bands": [{"frequency_mhz": 1800.0, "conv_f": 8.0, "expanded_percent": 12.0, "boundary_alpha": 0.4}],
    "characterisation": {
        "axial_isotropy_db": 0.2,
        "hemispherical_isotropy_db": 0.4,
        "linearity_cw_db": 0.2,
        "linearity_pulsed_db": 0.3,
        "lower_detection_limit_w_per_kg": 0.01,
        "boundary_corrected_percent": 0.5,
        "response_time_s": 0.03,
    },
}
# A short dwell and pulses that do not fit the integration time, so that no row is 0 by design.
BASE = {
    "frequency_mhz": 1800.0,
    "source": {"kind": "reference-function", "function": "part2-f1-one-peak", "power_w": 1.0},
    "signal": {"kind": "pulsed", "duty": 0.5, "rate_hz": 101.0},
    "procedure": {
        "area_step_mm": 30.0,
        "zoom_step_mm": 8.0,
        "zoom_side_mm": 24.0,
        "first_point_mm": 2.0,
        "dwell_s": 0.02,
    },
    "probe": {"response_time_s": 0.03},
    "robot": {"settle_s": 0.0},
    "readout": {"integration_s": 0.05},
}
WITH_CERTIFICATE = {"certificate": CERTIFICATE, "probe": {"response_time_s": 0.02}}
NOISE_LIKE = {"kind": "noise-like", "duty": 0.1, "rate_hz": 10.0, "peak_to_average_db": 8.0}
SET_UPS = [
    {},
    WITH_CERTIFICATE,
    merge_tables(WITH_CERTIFICATE, nested(STATED + "modulation_percent", 3.0)),
    merge_tables(
        WITH_CERTIFICATE | {"signal": NOISE_LIKE},
        {"certificate": {"characterisation": {"modulation_lte_percent": 3.0, "modulation_wlan_percent": 8.0}}},
    ),
    {"source": {"feed": "battery"}},
    {"liquid_meter": {"method": "open-coax"}},
    {"frequency_mhz": 3500.0, "uncertainty": {"table": "part-1"}},
]

# Another value for each input. An input that is not here fails the test.
CHANGES = {
    "robot.repeatability_mm": 0.05,
    "robot.backlash_mm": 0.1,
    "robot.acceleration_mm_per_s2": 2000.0,
    "robot.settle_s": 0.2,
    "robot.teaching_mm": 0.5,
    "robot.detection_mm": 0.1,
    "probe.conv_f_error_percent": 6.0,
    "probe.norm_error_percent": 3.0,
    "probe.misalignment_deg": 3.0,
    "probe.sensor_radius_mm": 1.0,
    "probe.sensor_length_mm": 4.0,
    "probe.sensor_offset_error_mm": 0.1,
    "probe.tip_diameter_mm": 3.5,
    "probe.boundary_strength": 3.0,
    "probe.boundary_reach": 2.0,
    "probe.dcp_mv": [20.0, 20.0, 20.0],
    "probe.response_time_s": 0.05,
    "procedure.dwell_s": 0.0,
    "procedure.zoom_step_mm": 6.0,
    "readout.integration_s": 0.035,
    "readout.noise_uv": 30.0,
    "readout.offset_drift_uv_per_h": 100.0,
    "readout.gain_error_percent": 1.0,
    "readout.bits": 10,
    "rf_chain.level_error_db": 2.0,
    "rf_chain.warm_up_db": 0.3,
    "rf_chain.warm_up_s": 200.0,
    "rf_chain.saturation_w": 4.0,
    "rf_chain.meter_error_db": 0.2,
    "rf_chain.meter_noise_db": 0.05,
    "rf_chain.return_loss_db": 15.0,
    "battery.capacity_mah": 500.0,
    "battery.voltage_exponent": 2.0,
    "battery.db_per_k": -0.03,
    "battery.heating_k_per_w": 20.0,
    "liquid_meter.permittivity_error_percent": 3.0,
    "liquid_meter.conductivity_error_percent": 3.0,
    "liquid_meter.method": "slotted-line",
    "liquid_meter.repeats": 3,
    "rigs.analyser_drift_db": 0.05,
    "rigs.analyser_noise_db": 0.05,
    "bath.temperature_error_k": 1.5,
    "bath.evaporation_mm_per_h": 0.5,
    "bath.age_h": 20.0,
    "room.noise_w_per_kg": 0.01,
    "room.reflection_percent": 3.0,
    "certificate.dcp_mv": [20.0, 20.0, 20.0],
    "certificate.tip_diameter_mm": 3.5,
    "certificate.bands.expanded_percent": 20.0,
    STATED + "axial_isotropy_db": 0.35,
    STATED + "hemispherical_isotropy_db": 2.0,
    STATED + "linearity_cw_db": 1.5,
    STATED + "linearity_pulsed_db": 1.5,
    STATED + "modulation_percent": 9.0,
    STATED + "modulation_lte_percent": 9.0,
    STATED + "modulation_wlan_percent": 20.0,
    STATED + "lower_detection_limit_w_per_kg": 0.1,
    STATED + "boundary_corrected_percent": 3.0,
    STATED + "response_time_s": 0.05,
    "uncertainty.liquid_percent": 2.0,
    "uncertainty.shell_mm": 0.1,
    "uncertainty.shell_permittivity": 0.5,
    "uncertainty.spacing_mm": 0.5,
    "uncertainty.separation_mm": 1.5,
    "uncertainty.source_length_percent": 4.0,
    "uncertainty.clamp_permittivity": 3.0,
    "uncertainty.position_mm": 2.0,
    "uncertainty.position_deg": 1.5,
}


def changed(keys, key):
    if key == "certificate.bands.expanded_percent":
        return merge_tables(keys, nested("certificate.bands", [CERTIFICATE["bands"][0] | {"expanded_percent": 20.0}]))
    return merge_tables(keys, nested(key, CHANGES[key]))


@functools.cache
def solved(frequency_mhz):
    return lab_builder(Scenario.model_validate(BASE | {"frequency_mhz": frequency_mhz}))


class SetUp:
    """One scenario, and the value of each of its rows without the rest of a budget."""

    def __init__(self, keys):
        self.scenario = scenario = Scenario.model_validate(keys)
        self.builder = replace(solved(scenario.frequency_mhz), scenario=scenario, device=scenario.device)

    @functools.cached_property
    def figures(self):
        return type_b.ScenarioFigures(self.scenario, self.builder().bench, 1.0)

    def formula(self, row):
        return np.array(type_b.evaluate(row.key, row.formula, self.figures)[:2])

    def simulated(self, row):
        """Return the error of one of the row's trials."""
        study = Study(self.builder, scan, ResponseSurface({}, {}, [], 0))
        return np.array(study.run_trial(Trial(3, frozenset(row.sources), cw=row.share == "cw"))[:2])

    def inputs(self, row, basis):
        if basis == "formula":
            stated = budget_inputs.formula_inputs(row, self.figures)
            return [each.key for each in stated if self.scenario.certificate or not each.key.startswith(STATED)]
        return [each.key for each in budget_inputs.simulated_inputs(row, row.sources, self.figures)]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("basis", "declared"), [("simulated", budget_inputs.SOURCE_INPUTS), ("formula", budget_inputs.FORMULA_INPUTS)]
)
def test_each_input_of_a_row_moves_it(basis, declared):
    tried, unmoved = set(), []
    for changes in SET_UPS:
        keys = merge_tables(BASE, changes)
        nominal = SetUp(keys)
        for row in rows_of(nominal.scenario):
            new = [key for key in nominal.inputs(row, basis) if (row.key, key) not in tried]
            if not new or (basis, row.key, "uncertainty" in changes) == ("formula", POST_PROCESSING, False):
                continue  # the formula for post-processing is tried once, as it is slow
            before = getattr(nominal, basis)(row)
            for key in new:
                tried.add((row.key, key))
                if not np.abs(getattr(SetUp(changed(keys, key)), basis)(row) - before).max() > 1e-6:
                    unmoved.append((row.key, key))
    assert not unmoved
    assert {key for keys in declared.values() for key in keys} <= {key for _, key in tried}


def test_each_tolerance_widens_the_factors_of_the_rows_that_list_it():
    handset = {"kind": "handset", "position": "body", "separation_mm": 10.0}
    tried = set()
    for keys in ({"frequency_mhz": 3500.0}, {"frequency_mhz": 1900.0, "source": handset}):
        scenario = Scenario.model_validate(keys)
        figures, factors = type_b.ScenarioFigures(scenario, None, 1.0), factors_of(scenario)
        for row in rows_of(scenario):
            names = [name for name in row.tolerances if name in factors]
            for key, _, _ in budget_inputs.simulated_inputs(row, names, figures) if names else ():
                others = factors_of(Scenario.model_validate(changed(keys, key)))
                assert [others[name].width for name in names] != [factors[name].width for name in names], key
                tried.add(key)
    assert tried >= {f"uncertainty.{width}" for width in get_args(WidthKey)}


@pytest.mark.parametrize(("separation_mm", "range_mm"), [(10.0, (9.0, 11.0)), (0.4, (0.0, 1.4)), (0.0, (0.0, 1.0))])
def test_a_handset_at_the_body_is_moved_over_its_tolerance_but_not_into_the_shell(separation_mm, range_mm):
    source = {"kind": "handset", "separation_mm": separation_mm}
    scenario = Scenario.model_validate({"frequency_mhz": 1900, "source": source, "uncertainty": {"separation_mm": 1.0}})
    factor = factors_of(scenario)["separation"]

    def falling_7_percent_a_mm(scenes):
        return np.array([[-0.07 * scene.source.separation_mm] * 2 + [0] for scene in scenes])

    surface = fit_surface(scenario.scene, {"separation": factor}, falling_7_percent_a_mm)
    gains = [surface.gains({"separation": factor.draw(end)})[0] for end in (-9, 9)]
    assert gains == pytest.approx([math.exp(-0.07 * (mm - separation_mm)) for mm in range_mm])


def test_separation_has_no_default_tolerance_at_the_ear_or_in_format_1():
    at_body = {"frequency_mhz": 1900, "source": {"kind": "handset"}}
    assert "separation" in factors_of(Scenario.model_validate(at_body))
    for keys in ({"format": 1}, {"phantom": {"kind": "sam"}}):
        assert "separation" not in factors_of(Scenario.model_validate(at_body | keys))


@pytest.mark.parametrize("feed", ["generator", "battery"])
def test_the_drift_formula_predicts_the_drift_that_a_scan_measures(feed):
    set_up = SetUp(
        merge_tables(BASE, {"source": {"feed": feed}, "signal": {"rate_hz": 1e4}, "probe": {"response_time_s": 0.02}})
    )
    one_deviation = [1.0] if feed == "generator" else [0.0, 0.0]
    errors = set_up.scenario.seeded_errors
    lab = set_up.builder(
        type(errors)(0, frozenset({"amplifier_drift", "battery_sag"}), first_draws=iter(one_deviation))
    )
    measured_percent = 100 * abs(10 ** (scan(lab.bench, set_up.scenario.procedure).drift_db / 10) - 1)
    half_width = math.sqrt(3) if feed == "generator" else 1
    assert type_b.drift(set_up.figures) == pytest.approx(half_width * measured_percent, rel=0.25)


def test_the_formulas_for_reflections_and_probe_position_follow_the_set_up():
    keys = {"room": {"reflection_percent": 0.5}, "robot": {"detection_mm": 0.08}}
    keys = merge_tables(BASE, keys | {"probe": {"sensor_offset_error_mm": 0.06}})
    assert type_b.ambient_reflections(SetUp(keys).figures) == pytest.approx(1.0)
    # Head liquid at 1800 MHz has a penetration depth of 24.3 mm, for which IEC 62209-1 takes 14 mm.
    for table, depth_mm in (("validation", 24.3), ("part-1", 14.0)):
        figures = SetUp(keys | {"uncertainty": {"table": table}}).figures
        assert type_b.probe_position(figures) == pytest.approx(100 * math.sqrt(3) * 0.1 / (depth_mm / 2), rel=0.01)


def test_a_budgets_boundary_correction_has_the_errors_of_its_calibration():
    builder = SetUp(BASE).builder
    trials = [Trial(seed, frozenset({"boundary_effect"})) for seed in range(4)]
    exact, calibrated = (
        [Study(builder, scan, surface).run_trial(trial).error_1g for trial in trials]
        for surface in (None, ResponseSurface({}, {}, [], 0))
    )
    assert np.std(exact) < 1e-6
    assert 0.05 < np.std(calibrated) < 2
