"""A probe that is built to match a certificate has the performance that the certificate states."""

import numpy as np
import pytest

from sartwin.fdtd.base.spec import InputError
from sartwin.instruments.api.signals import Signal
from sartwin.instruments.sim.core.error_sources import RandomStream
from sartwin.instruments.sim.probe.sensors import ProbeSpec
from sartwin.twin import calibrate, load_scenario, run
from sartwin.twin.lab.certified_probe.alignment import align_sensors

CONSTANTS = {"norm_uv_per_v2m2": [0.45, 0.43, 0.45], "dcp_mv": [103.0, 101.0, 100.0]}
POOR = {"axial_isotropy_db": 2.0, "hemispherical_isotropy_db": 3.0, "linearity_cw_db": 1.5}


def certified(stated, name="probe-calibration-1800", mhz=1800.0, **keys):
    certificate = CONSTANTS | {"bands": [{"frequency_mhz": mhz, "conv_f": 8.0}], "characterisation": stated}
    return load_scenario(name, {"certificate": certificate} | keys)


def plane_wave(stated, mhz=1800.0, **keys):
    return certified(stated, mhz=mhz, **{"frequency_mhz": mhz, "source": {"kind": "plane-wave"}} | keys)


def characterise(stated, *errors, seed=0):
    switches = {"all": False} | dict.fromkeys(("diode_compression", *errors), True)
    scenario = certified(stated, errors=switches, calibration={"routes": ["waveguide"]})
    return calibrate(scenario, seed=seed).summary()["characterisation"]


@pytest.mark.parametrize(("axial_db", "hemispherical_db"), [(0, 0.3), (0.2, 0.2), (2, 3), (6, 10)])
def test_every_drawn_probe_has_the_stated_isotropy_in_a_uniform_field(axial_db, hemispherical_db):
    directions = np.random.default_rng(0).standard_normal((20_000, 3))
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    directions = directions[np.abs(directions[:, 2]) <= np.sin(np.radians(75))]
    for seed in range(10):
        vectors, _ = align_sensors(ProbeSpec(), axial_db, hemispherical_db, 0j, RandomStream(seed, "", True))
        across_axis = np.linalg.eigvalsh(vectors[:, :2].T @ vectors[:, :2])
        assert across_axis.mean() == pytest.approx(1)
        assert -10 * np.log10(across_axis[0]) == pytest.approx(axial_db, abs=1e-6)
        deviations_db = np.abs(10 * np.log10(((directions @ vectors.T) ** 2).sum(axis=1)))
        # The standard's steps of 15° and 30° can miss the bottom of a deep null.
        assert 0.98 * hemispherical_db < deviations_db.max() < 1.25 * hemispherical_db


@pytest.mark.slow
def test_calibration_finds_the_stated_isotropy_modulation_response_and_response_time():
    stated = {"axial_isotropy_db": 2.0, "hemispherical_isotropy_db": 3.0, "response_time_s": 0.2}
    stated |= {"linearity_pulsed_db": 1.0, "boundary_uncorrected_percent": 12.0}
    stated |= {"modulation_gsm_percent": 9.0, "modulation_lte_percent": 6.0, "modulation_wlan_percent": 15.0}
    found = characterise(stated, "isotropy", "probe_size", "response_time", "boundary_effect")
    assert {key: found[key] for key in stated} == pytest.approx(stated, rel=0.15)


@pytest.mark.slow
@pytest.mark.parametrize("seed", [0, 1])
def test_calibration_finds_the_stated_linearity_whichever_way_the_diode_errs(seed):
    found = characterise({"linearity_cw_db": 1.5}, seed=seed)
    assert found["linearity_cw_db"] == pytest.approx(1.5, rel=0.1)


def test_a_poor_certificate_spoils_a_run_and_fails_its_set_up():
    switches = {"all": False, "isotropy": True, "diode_compression": True}
    good, poor = (run(plane_wave(stated, errors=switches)) for stated in (dict.fromkeys(POOR, 0.2), POOR))
    errors = [abs(each.result.sar_1g_w_per_kg / each.truth.sar_1g_w_per_kg - 1) for each in (good, poor)]
    assert errors[0] < 0.1 < errors[1]

    def failed(outcome):
        return {check.name for check in outcome.result.checks if check.name.startswith("probe's")}

    assert not failed(good)
    assert failed(poor) == {"probe's axial isotropy", "probe's hemispherical isotropy", "probe's linearity for CW"}


@pytest.mark.parametrize(
    ("stated", "message"),
    [
        ({"axial_isotropy": 0.2}, "axial_isotropy: unknown key; did you mean axial_isotropy_db"),
        ({"linearity_cw_db": -0.2}, "certificate.characterisation.linearity_cw_db: "),
        ({"axial_isotropy_db": 0.4, "hemispherical_isotropy_db": 0.3}, "0.4 cannot be more than hemispherical"),
        ({"lower_detection_limit_w_per_kg": 9.0, "upper_detection_limit_w_per_kg": 1.0}, "9 cannot be more than"),
    ],
)
def test_an_unknown_key_or_an_impossible_figure_is_refused_except_in_format_1(stated, message):
    with pytest.raises(InputError, match=message):
        certified(stated)
    assert len(certified(stated, format=1).characterisation.model_fields_set) == len(stated) - 1


def test_each_signal_takes_the_modulation_figure_that_calibrate_writes_for_it():
    table = {"modulation_gsm_percent": 1.0, "modulation_lte_percent": 2.0, "modulation_wlan_percent": 6.0}
    stated = certified(table).characterisation
    noise_like = [Signal(kind="noise-like", peak_to_average_db=db) for db in (3.0, 5.67, 8.115, 10.56)]
    signals = [Signal(kind="gsm"), *noise_like, Signal(kind="pulsed"), Signal()]
    assert [stated.modulation_percent_of(signal) for signal in signals] == pytest.approx([1, 2, 2, 4, 6, None, None])
