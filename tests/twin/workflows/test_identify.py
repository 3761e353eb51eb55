"""`sartwin identify`: hide a bench's parameters, measure through its interfaces, and require them back."""

import json
from dataclasses import replace

import numpy as np
import pytest
from typer.testing import CliRunner

from sartwin.fdtd.base.spec import InputError
from sartwin.instruments.api.interfaces import InstrumentError
from sartwin.instruments.api.signals import Signal
from sartwin.twin import load_scenario, run, serve
from sartwin.twin.cli.app import app
from sartwin.twin.lab.lab import lab_builder
from sartwin.twin.measurement.identification import traffic
from sartwin.twin.measurement.identification.estimation import estimate
from sartwin.twin.measurement.identification.observations import MeterSample, Observations, StepSample, Timed
from sartwin.twin.measurement.identification.programme import Options, Programme
from sartwin.twin.storage import bench_folder
from sartwin.twin.workflows.identify import identify, identify_recording

SCENARIO = "system-check-2450"
# Each hidden value, and the relative error that is allowed.
HIDDEN = {
    "robot.speed_mm_per_s": (41.0, 0.05),
    "robot.acceleration_mm_per_s2": (130.0, 0.15),
    "robot.settle_s": (0.3, 0.05),
    "readout.integration_s": (0.24, 0.05),
    "readout.noise_uv": (0.9, 0.3),
    "probe.response_time_s": (0.05, 0.15),
    "rf_chain.warm_up_s": (500.0, 0.25),
}
HIDDEN_KEYS = {key: value for key, (value, _) in HIDDEN.items()} | {"seed": 5, "rf_chain.warm_up_db": 0.3}


def assert_recovered(parameters, keys):
    for key in keys:
        true, tolerance = HIDDEN[key]
        assert parameters[key].value == pytest.approx(true, rel=tolerance), key
        assert abs(parameters[key].value - true) < 3 * parameters[key].u, key


@pytest.fixture(scope="module")
def served(tmp_path_factory):
    """The identification of a hidden bench through its sockets, and the transcript of that."""
    transcript = tmp_path_factory.mktemp("served") / "transcript.jsonl"
    with serve(load_scenario(SCENARIO, HIDDEN_KEYS), transcript=transcript) as addresses:
        result = identify(load_scenario(SCENARIO, {"instruments": dict(addresses)}))
    return result, transcript


@pytest.mark.slow
def test_a_served_bench_is_identified_and_its_twin_predicts_another_scan(served, tmp_path):
    result, _ = served
    assert result.passed
    assert_recovered(result.parameters, HIDDEN)
    assert "state rf_chain.coupling_db" in result.not_identified["rf_chain.gain_db"]
    bench_folder.save(tmp_path, result.summary(), plot=lambda path: None)
    quick = {"procedure.kind": "scan", "procedure.dwell_s": 0.4}
    fitted = load_scenario(SCENARIO, quick | {"bench": str(tmp_path / "bench.toml")})
    assert fitted.from_bench("readout.noise_uv").origin == "identified"
    true_s = run(load_scenario(SCENARIO, quick | HIDDEN_KEYS)).bench_time_s
    assert run(fitted).bench_time_s == pytest.approx(true_s, rel=0.05)


@pytest.mark.slow
def test_a_transcript_is_read_by_its_own_times_and_not_by_its_scenario(served):
    _, transcript = served
    result = identify_recording(transcript, {"robot.speed_mm_per_s": 5.0, "readout.noise_uv": 9.0})
    assert_recovered(result.parameters, HIDDEN)
    assert "the transcript holds nothing" in result.not_identified["robot.backlash_mm"]


@pytest.mark.slow
def test_a_saved_run_gives_the_speed_and_says_what_it_cannot_give(tmp_path):
    run(load_scenario(SCENARIO, HIDDEN_KEYS), out=tmp_path / "run")
    done = CliRunner().invoke(app, ["identify", str(tmp_path / "run"), "--out", str(tmp_path), "--json"])
    report = json.loads(done.stdout)
    assert report["parameters"]["robot.speed_mm_per_s"]["value"] == pytest.approx(41, rel=0.05)
    assert "only the sum" in report["not_identified"]["robot.settle_s"]
    assert load_scenario(SCENARIO, {"bench": report["bench"]}).from_bench("robot.settle_s") is None
    assert (tmp_path / "identification.png").read_bytes().startswith(b"\x89PNG")
    again = CliRunner().invoke(app, ["identify", str(tmp_path / "run"), "--out", str(tmp_path)])
    assert "holds an earlier bench.toml" in str(again.exception)


@pytest.mark.slow
def test_an_arm_with_a_source_on_a_battery_is_identified():
    keys = {key: value for key, value in HIDDEN_KEYS.items() if not key.startswith("rf_chain")}
    result = identify(load_scenario(SCENARIO, keys | {"robot.kind": "arm", "source.feed": "battery"}), drift_s=300)
    assert_recovered(result.parameters, keys.keys() & HIDDEN.keys())
    repeatability = result.parameters["robot.repeatability_mm"]
    assert abs(repeatability.value - 0.01) < 3 * repeatability.u
    assert result.figures["power_drift_db"] < 0
    assert "battery" in result.not_identified


@pytest.mark.slow
def test_a_sensor_that_dies_fails_the_identification_and_backlash_is_not_taken_for_the_detector():
    keys = {"robot.backlash_mm": 0.3, "faults": [{"kind": "dead-sensor", "sensor": 2, "at_s": 500.0}]}
    result = identify(load_scenario(SCENARIO, keys), drift_s=120)
    assert not result.passed
    assert any("sensor 2 gives far less signal" in poor_fit for poor_fit in result.poor_fits)
    assert result.parameters["robot.detection_mm"].value == pytest.approx(0.03, rel=0.25)


def test_the_plan_is_printed_without_opening_an_instrument(monkeypatch):
    monkeypatch.delattr("sartwin.twin.remote.external_instruments.connect_external_instruments")
    addresses = [f"--set=instruments.{name}=ASRL1::INSTR" for name in ("robot", "readout", "generator")]
    done = CliRunner().invoke(app, ["identify", SCENARIO, "--plan", "--drift-s", "600", "--json", *addresses])
    steps = {step["name"]: step["duration_s"] for step in json.loads(done.stdout)["plan"]}
    assert steps["drift record"] == pytest.approx(600, abs=10)
    assert "power sweep" not in steps  # there is no address for a meter


def test_simulated_instruments_are_not_identified_in_place_of_external_ones():
    with pytest.raises(InputError, match=r"instruments\.readout: required"):
        identify(load_scenario(SCENARIO, {"instruments.robot": "ASRL1::INSTR"}))


@pytest.mark.parametrize("error", [KeyboardInterrupt, InstrumentError])
def test_an_early_end_leaves_the_rf_off_and_the_readout_as_it_was(error):
    scenario = load_scenario(SCENARIO)
    lab = lab_builder(scenario)()

    class FailingClock:
        now_s = staticmethod(lab.bench.clock.now_s)

        def wait(self, seconds):
            if lab.readout.integration_s < 0.01:  # in the step response
                lab.bench.transmitter.set_output(True)
                raise error
            lab.bench.clock.wait(seconds)

    programme = Programme(replace(lab.bench, clock=FailingClock()), scenario.procedure, Options(60, True, True))
    with pytest.raises(error):
        programme.run()
    assert not lab.supply.output
    assert lab.readout.integration_s == scenario.readout.integration_s
    found = estimate(programme.seen, absent="not reached: {}")
    assert "readout.noise_uv" in found.parameters
    assert found.not_identified["robot.speed_mm_per_s"] == "not reached: timed moves"


LENGTHS_MM = np.geomspace(0.2, 200, 15)
TIMES_S = np.linspace(0, 1800, 180)
DELAYS_S = np.geomspace(1e-3, 0.5, 30)


def trapezoid_s(speed):
    return np.where(speed**2 / 50 < LENGTHS_MM, LENGTHS_MM / speed + speed / 50, 2 * np.sqrt(LENGTHS_MM / 50))


@pytest.mark.parametrize(
    ("key", "words", "observed"),
    [
        (
            "robot.speed_mm_per_s",
            "axes may have different rates",
            {
                "moves": [
                    Timed(*move) for speed in (25, 10) for move in zip(LENGTHS_MM, trapezoid_s(speed), strict=True)
                ]
            },
        ),
        (
            "rf_chain.warm_up_s",
            "one exponential misses",
            {"drift_meter": [MeterSample(t, 0.2 * np.exp(-t / 600) + 0.05 * np.sin(t / 90)) for t in TIMES_S]},
        ),
        (
            "probe.response_time_s",
            "not one exponential",
            {"steps": [StepSample(t, (2,) * 3, (np.exp(-t / 0.005) + np.exp(-t / 0.2),) * 3) for t in DELAYS_S]},
        ),
        (
            "readout.noise_uv",
            "square root",
            {"dark": [(t, np.random.default_rng(1).normal(0, 1e-6, (30, 3)).tolist()) for t in (0.02, 0.1, 0.5)]},
        ),
    ],
)
def test_a_bench_that_the_model_cannot_describe_is_said_to_fit_poorly(key, words, observed):
    found = estimate(Observations(Signal(), **observed), absent="")
    assert words in found.poor_fits[0]
    assert key not in found.parameters
    assert "poorly" in found.not_identified[key]


def test_a_steady_power_gives_no_warm_up():
    readings = np.round(np.random.default_rng(2).normal(4, 0.004, len(TIMES_S)), 2)
    found = estimate(Observations(Signal(), drift_meter=list(map(MeterSample, TIMES_S, readings))), absent="")
    assert "drifted too little" in found.not_identified["rf_chain.warm_up_s"]


def test_a_polled_move_is_timed_and_one_that_the_client_slept_through_is_not():
    lines = [
        (0.0, "1PA0;2PA0;3PA20;1WS;2WS;3WS;TB?", "0"),
        (1.0, "1PR10", None),
        (1.95, "1MD?", "0"),
        (2.0, "1MD?", "1"),
        (3.0, "1PA30", None),
        (9.0, "1MD?", "1"),
    ]
    seen = Observations(Signal())
    traffic.add_transcript(seen, [traffic.Exchange(t, "robot", line, reply, t) for t, line, reply in lines])
    assert seen.moves == [Timed(10, 1.0)]
