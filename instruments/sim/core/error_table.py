"""Every error source of the simulated lab, declared once: its switch, its physical effect and its budget row.

`InRows` names rows of `twin/studies/budget_rows.py`. To add an entry, see docs/how-to/add-an-error-source.md.
"""

from sartwin.instruments.sim.core.error_declarations import (
    ErrorDeclaration,
    InRows,
    NoRow,
    by_name,
)

_CALIBRATION_ONLY = NoRow(
    "It acts only on the calibration rigs. A scan's budget has the uncertainty of the calibration in the row "
    "`probe_calibration`."
)

ERROR_TABLE = by_name(
    # The robot
    ErrorDeclaration(
        "robot_repeatability",
        "Each move ends with a new random position error, in the gantry's axes or the arm's joints.",
        InRows("positioner"),
    ),
    ErrorDeclaration(
        "robot_backlash",
        "Each axis or joint stops short of its target by half of its backlash.",
        InRows("positioner"),
    ),
    ErrorDeclaration(
        "robot_ringing",
        "After a move the probe tip rings at 12 Hz, with an amplitude of a/ω² for an acceleration a. "
        "A reading taken before the tip has settled is displaced.",
        InRows("positioner"),
    ),
    ErrorDeclaration(
        "frame_teaching",
        "The robot is taught the phantom's position imperfectly: the arm has an error in each of three points of the "
        "rim, and the gantry has a shift and a slope.",
        InRows("probe_position"),
    ),
    ErrorDeclaration(
        "surface_detection",
        "The contact detector trips at a random distance from the shell's true surface.",
        InRows("probe_position"),
    ),
    # The probe
    ErrorDeclaration(
        "probe_calibration",
        "The certificate differs from the true probe in ConvF (conversion factor), Norm (sensitivity in air) and DCP "
        "(diode compression point).",
        InRows("probe_calibration"),
    ),
    ErrorDeclaration(
        "isotropy",
        "Each of the three dipoles is misaligned, so the reading depends on the direction of the field.",
        InRows("isotropy"),
        follows_probe=True,
    ),
    ErrorDeclaration(
        "probe_size",
        "Each dipole lies off the probe's axis and averages the field along its length, instead of sampling one point.",
        InRows("isotropy"),
    ),
    ErrorDeclaration(
        "sensor_offset",
        "The distance from the probe's tip to its sensors differs from the stated one.",
        InRows("probe_position"),
        follows_probe=True,
    ),
    ErrorDeclaration(
        "boundary_effect",
        "The probe's sensitivity changes near the shell. The tip is modelled as a plastic sphere, polarised by the "
        "field and by its own image in the shell.",
        InRows("boundary_effect"),
    ),
    ErrorDeclaration(
        "diode_compression",
        "Each diode departs from the square law as the signal's instantaneous envelope grows. The DCP (diode "
        "compression point) corrects this only in part. A certificate's linearity and "
        "modulation response add to it.",
        InRows("linearity", "modulation_response"),
        follows_probe=True,
    ),
    ErrorDeclaration(
        "response_time",
        "Each sensor's RC line lags behind a change of the field, and carries its state through the robot's motion.",
        InRows("response_time"),
        follows_probe=True,
    ),
    # The readout
    ErrorDeclaration(
        "integration_time",
        "An integration window that is not a multiple of the signal's frame catches too many or too few bursts.",
        InRows("integration_time"),
    ),
    ErrorDeclaration(
        "readout_noise",
        "Each reading has voltage noise, which falls as the square root of the integration time.",
        InRows("detection_limits"),
    ),
    ErrorDeclaration(
        "readout_offset",
        "Each channel has an offset voltage that drifts with time. Zeroing removes the offset, but not later drift.",
        InRows("detection_limits"),
    ),
    ErrorDeclaration(
        "readout_gain",
        "Each of the three channels has a fixed gain error.",
        InRows("readout_electronics"),
    ),
    ErrorDeclaration(
        "quantisation",
        "The converter rounds each reading to the resolution of its range.",
        InRows("readout_electronics"),
    ),
    # The RF feed and the device
    ErrorDeclaration(
        "generator_level",
        "The level from the generator and amplifier differs from its setting. Levelling on the power meters removes "
        "this error.",
        InRows("forward_power"),
    ),
    ErrorDeclaration(
        "amplifier_drift",
        "The amplifier's gain settles exponentially as it warms up.",
        InRows("drift"),
    ),
    ErrorDeclaration(
        "amplifier_compression",
        "The amplifier compresses towards saturation, by Rapp's model applied to the mean power of a burst.",
        InRows("forward_power"),
    ),
    ErrorDeclaration(
        "power_meters",
        "Each of the three power meters (connector, forward and reflected) has a fixed error and noise.",
        InRows("forward_power"),
    ),
    ErrorDeclaration(
        "mismatch",
        "The cable, the pad and the source reflect at random phases, so the source gets a different power from the "
        "one that was set on the meter.",
        InRows("forward_power"),
    ),
    ErrorDeclaration(
        "battery_sag",
        "A battery-fed device's output follows the cell's voltage as it discharges, and the amplifier's temperature.",
        InRows("drift"),
    ),
    ErrorDeclaration(
        "holder",
        "The holder places a handset off its nominal position and angle, by the standard deviations in `[holder]`.",
        NoRow(
            "Each placement needs a field of its own, so the budget takes the standard deviations in `[holder]` as "
            "the position tolerances of the row `device_positioning` or `source_distance`."
        ),
    ),
    # The liquid and the room
    ErrorDeclaration(
        "liquid_measurement",
        "The lab's values of the liquid's permittivity and conductivity have random errors. This applies where "
        "`[liquid_meter]` gives neither a method nor measured values.",
        InRows("conductivity_measured", "permittivity_measured"),
    ),
    ErrorDeclaration(
        "liquid_temperature",
        "The liquid's temperature has changed since its permittivity and conductivity were measured, by a recorded "
        "amount and by a random one that nobody noted.",
        InRows("conductivity_temperature", "permittivity_temperature"),
    ),
    ErrorDeclaration(
        "evaporation",
        "Water has evaporated since the liquid was measured, which lowers its permittivity and concentrates its salt.",
        InRows("conductivity_temperature", "permittivity_temperature"),
    ),
    ErrorDeclaration(
        "ambient_noise",
        "External transmitters add to the SAR at the probe. Their level changes each minute, so zeroing does not "
        "remove it.",
        InRows("ambient_noise"),
    ),
    ErrorDeclaration(
        "ambient_reflections",
        "Two echoes of the source's wave change the SAR: one from the walls, and one from the robot, whose phase "
        "follows the robot's position.",
        InRows("ambient_reflections"),
    ),
    # The calibration rigs and the dielectric measurement
    ErrorDeclaration(
        "rig_geometry",
        "The calibration rigs have errors in their dimensions and antenna positions, and standing waves.",
        _CALIBRATION_ONLY,
    ),
    ErrorDeclaration(
        "thermometer",
        "The thermometer of a calibration by heating has lag, noise, drift, a gain error and a position error.",
        _CALIBRATION_ONLY,
    ),
    ErrorDeclaration(
        "heat_capacity",
        "In a calibration by heating, the lab's values of the liquid's specific heat and density are in error.",
        _CALIBRATION_ONLY,
    ),
    ErrorDeclaration(
        "network_analyser",
        "The network analyser that measures the liquid has drift, noise, tracking and linearity errors. Its fixture "
        "reflects, and the carriage's position and the sample's temperature are in error.",
        InRows("conductivity_measured", "permittivity_measured"),
    ),
)
