import math
import time
from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sartwin.fdtd import Liquid, Scene, solve
from sartwin.fdtd.base.spec import InputError
from sartwin.fdtd.sources.handset import parts_of
from sartwin.instruments import InstrumentError, Pose
from sartwin.instruments.wire.pacing import Pacer
from sartwin.twin import Scenario
from sartwin.twin.lab.lab import Lab, lab_builder
from sartwin.twin.lab.tuning import Tuner

PLANE_WAVE = {"kind": "plane-wave", "power_w": 1.0}
PROBE_EFFECTS = {"all": False, "boundary_effect": True, "probe_size": True, "ambient_reflections": True}
solve_once = cache(solve)


def lab_with_solver(solver, /, **keys):
    scenario = Scenario(**{"frequency_mhz": 2450, "source": PLANE_WAVE, "errors": PROBE_EFFECTS} | keys)
    field = solve_once(scenario.scene)
    reflection = field.port.reflection or 0j
    return Lab(scenario, field, reflection, tuner=Tuner(field, reflection, solver))


def counting_lab(**keys):
    solved_mhz = []

    def solver(scene):
        solved_mhz.append(scene.frequency_mhz)
        return solve_once(scene)

    return lab_with_solver(solver, **keys), solved_mhz


def volts(lab):
    lab.bench.robot.move_to(Pose(3, 2, 0.5))
    lab.supply.set_output(True)
    return np.array(lab.bench.readout.read().volts)


def debye(mhz):
    """Return a liquid of εs = 41, ε∞ = 4, τ = 12 ps and 0.8 S/m, from the textbook formula."""
    omega = 2e6 * math.pi * mhz
    permittivity = 4 + 37 / (1 + 12e-12j * omega)
    return {"permittivity": permittivity.real, "conductivity_s_per_m": 0.8 - permittivity.imag * omega * 8.854188e-12}


def test_a_liquid_disperses_as_a_debye_medium():
    assert Liquid(**debye(2450)).dispersed(2450, 4000).model_dump() == pytest.approx(debye(4000), rel=1e-5)


@pytest.mark.parametrize(("from_mhz", "to_mhz"), [(2450, 3000), (2450, 1800), (5200, 5800), (3500, 6000), (835, 750)])
def test_a_dispersed_liquid_stays_within_the_standards_10_percent_of_its_target(from_mhz, to_mhz):
    dispersed = Liquid.target(from_mhz).dispersed(from_mhz, to_mhz)
    assert dispersed.model_dump() == pytest.approx(Liquid.target(to_mhz).model_dump(), rel=0.1)


@settings(derandomize=True, max_examples=50)
@given(st.floats(1, 100), st.floats(0.01, 20), st.floats(30, 6000), st.floats(1, 2))
def test_any_liquid_loses_permittivity_and_gains_conductivity_with_frequency(permittivity, conductivity, mhz, ratio):
    liquid = Liquid(permittivity=permittivity, conductivity_s_per_m=conductivity)
    higher = liquid.dispersed(mhz, mhz * ratio)
    assert 1 <= higher.permittivity <= permittivity + 1e-6
    assert higher.conductivity_s_per_m >= conductivity - 1e-6
    assert liquid.dispersed(mhz, mhz / ratio).conductivity_s_per_m > 0


def test_a_tuned_lab_reads_as_a_lab_that_was_built_at_that_frequency():
    tuned = lab_with_solver(solve, liquid=debye(2450))
    certificate = tuned.bench.certificate
    at_home = volts(tuned)
    tuned.tune(3000)
    built = lab_with_solver(solve, frequency_mhz=3000, liquid=debye(3000))
    assert volts(tuned) == pytest.approx(volts(built), rel=1e-4)
    assert volts(tuned) != pytest.approx(at_home, rel=0.02)
    assert tuned.truth().sar_1g_w_per_kg == pytest.approx(built.truth().sar_1g_w_per_kg, rel=1e-4)
    assert tuned.bench.certificate == certificate
    tuned.tune(2450)
    assert volts(tuned) == pytest.approx(at_home, rel=1e-9)


@pytest.mark.slow
def test_a_tuned_dipole_keeps_its_dimensions_and_its_matching():
    keys = {"errors": {"all": False}, "solver": {"quality": "draft"}}
    scenario = Scenario(frequency_mhz=2450, liquid=debye(2450), **keys)
    lab = lab_builder(scenario)()
    lab.tune(2250)
    volts(lab)
    same_dipole = scenario.scene.source.model_dump()
    field = solve(Scene(frequency_mhz=2250, liquid=debye(2250), source=same_dipole, solver=keys["solver"]))
    truth = lab.truth()
    assert truth.sar_1g_w_per_kg / truth.power_w == pytest.approx(field.peak_sar()[0], rel=1e-3)
    # The interpolated reflection must account for the power that the solved source does not accept.
    assert truth.power_w / scenario.source.power_w == pytest.approx(1 - abs(lab.source_reflection(2250)) ** 2, abs=0.01)
    assert truth.power_w < 0.95 * scenario.source.power_w


@pytest.mark.slow
def test_a_sweep_of_201_points_finds_the_dipoles_resonance_from_four_solves():
    lab, solved_mhz = counting_lab(source={}, solver={"quality": "draft"})
    sweep_mhz = np.linspace(2200, 2720, 201)
    magnitudes = np.abs([lab.source_reflection(mhz) for mhz in sweep_mhz.tolist()])
    assert len(solved_mhz) == 4
    assert sweep_mhz[magnitudes.argmin()] == pytest.approx(2450, abs=3)
    assert magnitudes.min() < 0.01 < 0.3 < magnitudes[0]


def test_a_handsets_antenna_keeps_its_size():
    scene = Scene(frequency_mhz=1900, source={"kind": "handset"})
    assert parts_of(scene.at_frequency(1850).source, 1850) == parts_of(scene.source, 1900)
    assert parts_of(scene.source, 1850) != parts_of(scene.source, 1900)


def test_only_a_reading_with_the_rf_on_at_a_new_frequency_needs_a_solve():
    lab, solved_mhz = counting_lab()
    lab.tune(2000)
    lab.bench.readout.read()
    lab.supply.set_output(True)
    lab.bench.robot.move_to(Pose(0, 0, 9))
    lab.bench.feed.forward_meter.read_dbm()
    for mhz in (2451, 2400, 2400.2, 2450, 2400):
        lab.tune(mhz)
        volts(lab)
    assert solved_mhz == [2400]


def test_only_the_latest_fields_stay_in_memory():
    lab, solved_mhz = counting_lab()
    for mhz in (2400, 2410, 2420, 2430, 2400):
        lab.tune(mhz)
        volts(lab)
    assert solved_mhz.count(2400) == 2


def test_a_solve_takes_no_time_on_a_paced_clock():
    def slow_solver(scene):
        time.sleep(0.3)
        return solve(scene)

    lab = lab_with_solver(slow_solver)
    lab.supply.set_output(True)
    lab.tune(2400)
    pacer = Pacer(lab.env, 1000)
    start_s = time.monotonic()
    lab.supply.update_field()
    pacer.catch_up()
    assert lab.env.now < 1000 * (time.monotonic() - start_s - 0.29)


def test_a_given_field_changes_its_decay_as_a_solved_plane_wave_does(monkeypatch):
    field = solve(Scene(frequency_mhz=2450, source={"kind": "plane-wave"}))
    solved = solve(field.scene.at_frequency(2650))
    monkeypatch.setattr(type(field.scene.source), "depends_on_phantom", False)
    tuner = Tuner(field, 0j, solve=None)
    points = [(0, 0, 0), (0, 0, 10), (0, 0, 25)]
    per_accepted_watt = tuner.at(2650)[0].sar_at(points) / field.port.accepted_w
    assert per_accepted_watt == pytest.approx(solved.sar_at(points) / solved.port.accepted_w, rel=2e-3)
    with pytest.raises(InstrumentError, match="within 10 % or 100 MHz"):
        tuner.at(2800)


def test_a_failed_solve_leaves_no_field_and_is_reported_once():
    def failing_solver(scene):
        raise InputError("the mesh is too large")

    lab = lab_with_solver(failing_solver)
    errors = []
    lab.supply.on_unsolved.append(errors.append)
    at_home = volts(lab)
    lab.tune(2600)
    assert not volts(lab).any()
    assert not volts(lab).any()
    assert [str(error) for error in errors] == ["no field can be solved at 2600 MHz: the mesh is too large"]
    assert lab.truth().sar_1g_w_per_kg == 0
    lab.tune(2450)
    assert volts(lab) == pytest.approx(at_home)


def test_a_guide_reflects_everything_below_its_band():
    lab = lab_with_solver(solve, source={"kind": "calibration-guide"}, solver={"engine": "closed-form"})
    assert lab.source_reflection(1300) == 1
    lab.tune(1300)
    assert not volts(lab).any()


def test_format_1_keeps_the_scenarios_field():
    lab = lab_with_solver(None, format=1)
    at_home = volts(lab)
    lab.tune(2600)
    assert volts(lab) == pytest.approx(at_home, rel=1e-9)
