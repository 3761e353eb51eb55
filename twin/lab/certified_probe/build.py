"""Give the probe that is built to match a certificate the performance that the certificate states."""

import math
from dataclasses import replace
from functools import partial
from statistics import fmean

from sartwin.instruments.sim.core.error_sources import ErrorSources
from sartwin.instruments.sim.probe.flaws import NO_FLAWS, ProbeFlaws
from sartwin.instruments.sim.probe.readout import ReadoutSpec
from sartwin.instruments.sim.probe.sensors import ProbeSpec
from sartwin.twin.config.scenario import Scenario
from sartwin.twin.lab.certified_probe.alignment import align_sensors
from sartwin.twin.lab.certified_probe.detectors import Detector, envelope_gain, with_linearity
from sartwin.twin.measurement.calibration.characterisation import INTEGRATION_TIME_S, LIMIT_DB
from sartwin.twin.measurement.calibration.controller import e_squared_from_sar

# A sweep down in steps of 1 dB typically first fails where the limit of 0.5 dB is this many standard deviations.
_NOISE_MARGIN = 1.5


def certified_flaws(scenario: Scenario, probe: ProbeSpec, errors: ErrorSources) -> ProbeFlaws:
    """Return the flaws that give a probe its certificate's isotropy, linearity and modulation response.

    A certificate states only how large each deviation is, so its direction is drawn at random.
    """
    stated = scenario.matched_characterisation
    flaws = NO_FLAWS
    if stated.isotropy_db and "isotropy" in errors:
        geometry = probe if "probe_size" in errors else probe.replace(sensor_radius_mm=0.0, sensor_length_mm=0.0)
        propagation = scenario.liquid.propagation_per_mm(scenario.frequency_mhz)
        vectors, radius_scale = align_sensors(geometry, *stated.isotropy_db, propagation, errors.stream("isotropy"))
        flaws = replace(flaws, sensor_vectors=vectors, radius_scale=radius_scale)
    describes_diodes = any(key.startswith(("linearity", "modulation")) for key in stated.model_fields_set)
    if describes_diodes and "diode_compression" in errors:
        stream = errors.stream("diode_compression")
        law_sign, envelope_sign = (math.copysign(1, stream.normal(1)) for _ in range(2))
        detector = with_linearity(_nominal_detector(scenario), stated.linearity_cw_db or 0.0, law_sign)
        gain = partial(envelope_gain, detector, stated, envelope_sign)
        flaws = replace(flaws, exponent=detector.exponent, thermal_scale=detector.thermal_scale, envelope_gain=gain)
    return flaws


def certified_readout(scenario: Scenario) -> ReadoutSpec:
    """Return the readout, with the noise of the probe's lines if the certificate's lower detection limit needs more."""
    limit_w_per_kg = scenario.matched_characterisation.lower_detection_limit_w_per_kg
    if limit_w_per_kg is None:
        return scenario.readout
    allowed_v = (10 ** (LIMIT_DB / 10) - 1) * limit_w_per_kg * _nominal_detector(scenario).volts_per_w_per_kg
    noise_uv = 1e6 * allowed_v / _NOISE_MARGIN * math.sqrt(INTEGRATION_TIME_S / 3)  # for each of three sensors
    return scenario.readout.model_copy(update={"noise_uv": max(noise_uv, scenario.readout.noise_uv)})


def _nominal_detector(scenario: Scenario) -> Detector:
    """Return the ideal detector that has the certificate's constants. It is the same in every trial of a study."""
    certificate = scenario.certificate
    assert certificate
    band = certificate.band(scenario.frequency_mhz, scenario.liquid)
    constants = certificate.constants(band)
    norm = 1e-6 * fmean(constants.norm_uv_per_v2m2)
    volts_per_w_per_kg = norm * constants.conv_f * e_squared_from_sar(1, certificate.liquid_of(band))
    return Detector(norm, volts_per_w_per_kg, 1e-3 * fmean(certificate.dcp_mv or scenario.probe_model.dcp_mv))
