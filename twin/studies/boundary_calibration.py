"""The errors of a probe's boundary calibration, which each trial of a budget draws anew.

The simulated manufacturer fits its correction to the probe's true boundary effect. A real one has only readings.
"""

import math

import numpy as np

from sartwin.instruments.api.certificate import Certificate
from sartwin.instruments.sim.core.error_sources import RandomStream
from sartwin.instruments.sim.probe.factory_calibration import BOUNDARY_GAPS, boundary_excess
from sartwin.twin.lab.lab import Lab
from sartwin.twin.measurement.calibration.waveguide import UNIFORMITY_PERCENT, fit_boundary


def with_measured_boundary(lab: Lab, stream: RandomStream) -> Certificate:
    """Return the lab's certificate with a boundary correction that is fitted to an imperfect approach to the shell.

    The approach is that of `sartwin calibrate`. The shell is found with the robot's error, each point has the robot's
    repeatability, and the field that the readings are compared with is only as good as the waveguide's uniformity.
    A certificate that has no correction, or that states the error of its own, is returned as it is.
    """
    certificate, robot = lab.bench.certificate, lab.scenario.robot
    if not certificate.boundary_alpha or lab.scenario.characterisation.boundary_corrected_percent is not None:
        return certificate
    reference = stream.factor(UNIFORMITY_PERCENT / math.sqrt(3))
    gaps_mm = certificate.tip_diameter_mm * BOUNDARY_GAPS
    true_gaps_mm = gaps_mm + stream.normal(robot.detection_mm) + stream.normals(robot.repeatability_mm, len(gaps_mm))
    readings = np.array([1 + boundary_excess(lab.tip, gap_mm) for gap_mm in true_gaps_mm.tolist()])
    fit = fit_boundary(gaps_mm + certificate.sensor_offset_mm, readings / reference - 1)
    return certificate.replace(boundary_alpha=fit.alpha, boundary_depth_mm=fit.depth_mm)
