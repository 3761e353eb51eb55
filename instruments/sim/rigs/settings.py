"""The `[rigs]` table of a scenario."""

from pydantic import Field

from sartwin.fdtd.base.spec import Spec


class RigSpec(Spec):
    """The imperfections of the rigs that calibrate the probe and measure the liquid.

    The lab knows these figures from data sheets, but not the errors that are drawn from them. Each probe rig also has
    its own robot, readout and RF chain, with the scenario's errors drawn afresh, and a 200 W amplifier. The rigs are
    screened from the room. Heat spreads by conduction between insulating walls, with no convection.
    """

    dimension_percent: float = Field(
        default=0.3,
        ge=0,
        le=10,
        description="The standard deviation of the error in each dimension of the waveguide, the air cell and the "
        "dielectric fixtures, in per cent. The error source is `rig_geometry`, or `network_analyser` for a fixture. "
        "The default is assumed.",
    )
    standing_wave_percent: float = Field(
        default=1.5,
        ge=0,
        le=20,
        description="The largest change of E² that the reflection from the air cell's load causes, in per cent. The "
        "reflection's phase is random. The error source is `rig_geometry`. The default is assumed.",
    )
    antenna_position_mm: float = Field(
        default=0.05,
        ge=0,
        le=2,
        description="The standard deviation of the error in the reference antenna's height, and in the spacing of the "
        "pair, in mm. The error source is `rig_geometry`. The default is assumed.",
    )
    antenna_wavelengths: float = Field(
        default=2 / 3,
        ge=0.1,
        le=0.9,
        description="The length of the reference antennas, in wavelengths in the liquid. They are thin dipoles with a "
        "sinusoidal current. The default is assumed.",
    )

    thermometer_lag_s: float = Field(
        default=0.25,
        ge=0,
        le=10,
        description="The thermometer's time constant, in seconds. The error source is `thermometer`. The default is "
        "assumed.",
    )
    thermometer_noise_mk: float = Field(
        default=2.0,
        ge=0,
        le=1000,
        description="The standard deviation of the noise on each temperature reading, in mK. The error source is "
        "`thermometer`. The default is assumed.",
    )
    thermometer_drift_mk: float = Field(
        default=0.5,
        ge=0,
        le=1000,
        description="The standard deviation of the thermometer's drift after one second, in mK. The drift is a random "
        "walk. The error source is `thermometer`. The default is assumed.",
    )
    thermometer_gain_percent: float = Field(
        default=1.5,
        ge=0,
        le=20,
        description="The standard deviation of the thermometer's error in a temperature rise, in per cent. The error "
        "source is `thermometer`. The default is assumed.",
    )
    thermometer_position_mm: float = Field(
        default=0.15,
        ge=0,
        le=2,
        description="The standard deviation of the error in the thermometer's height, in mm. The error source is "
        "`thermometer`. The default is assumed.",
    )
    specific_heat_percent: float = Field(
        default=3.0,
        ge=0,
        le=20,
        description="The standard deviation of the liquid's true specific heat about `bath.specific_heat_j_per_kg_k`, "
        "in per cent. The error source is `heat_capacity`. The default is assumed.",
    )
    density_percent: float = Field(
        default=1.0,
        ge=0,
        le=10,
        description="The standard deviation of the liquid's true density about 1000 kg/m³, in per cent. It affects "
        "only the rate of warming. The error source is `heat_capacity`. The default is assumed.",
    )

    analyser_drift_db: float = Field(
        default=0.01,
        ge=0,
        le=1,
        description="The standard deviation of the network analyser's drift from one filling of the fixture to the "
        "next, in dB. The phase drifts by as many radians as the magnitude does nepers. The error source is "
        "`network_analyser`. The default is assumed.",
    )
    analyser_noise_db: float = Field(
        default=0.002,
        ge=0,
        le=1,
        description="The standard deviation of the network analyser's trace noise on each reading, in dB, with the "
        "equivalent in phase. The error source is `network_analyser`. The default is assumed.",
    )
    analyser_linearity_percent: float = Field(
        default=0.2,
        ge=0,
        le=5,
        description="The standard deviation of the network analyser's linearity error, in per cent of a level in dB. "
        "The error source is `network_analyser`. The default is assumed.",
    )
    analyser_tracking_db: float = Field(
        default=0.05,
        ge=0,
        le=3,
        description="The standard deviation of the network analyser's transmission tracking error, a constant error "
        "in S21, in dB, with the equivalent in phase. The error source is `network_analyser`. The default is assumed.",
    )
    fixture_reflection: float = Field(
        default=0.01,
        ge=0,
        le=0.3,
        description="The magnitude of the reflection coefficient of a dielectric fixture's connectors and load. Each "
        "phase is random. The open-ended probe's cable reflects five times as much. The error source is "
        "`network_analyser`. The default is assumed.",
    )
    carriage_mm: float = Field(
        default=0.01,
        ge=0,
        le=1,
        description="The standard deviation of the error in each position of the carriage that moves the slotted "
        "line's pick-up or the second antenna, in mm. The error source is `network_analyser`. The default is assumed.",
    )
    sample_temperature_k: float = Field(
        default=0.1,
        ge=0,
        le=3,
        description="The standard deviation of a reference liquid's temperature about 20 °C at each filling, in K. The "
        "error source is `network_analyser`. The default is assumed.",
    )
