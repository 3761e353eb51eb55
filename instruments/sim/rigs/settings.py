"""How good the rigs are."""

from pydantic import Field

from sartwin.fdtd.base.spec import Spec


class RigSpec(Spec):
    """Errors are standard deviations. A lab knows these figures from data sheets, but not the errors themselves."""

    dimension_percent: float = Field(default=0.3, ge=0, le=10)  # of a guide's, a cell's or a fixture's sides
    standing_wave_percent: float = Field(default=1.5, ge=0, le=20)  # the most by which a cell's load moves E²
    antenna_position_mm: float = Field(default=0.05, ge=0, le=2)
    antenna_wavelengths: float = Field(default=2 / 3, ge=0.1, le=0.9)  # the reference antennas' length, in the liquid

    thermometer_lag_s: float = Field(default=0.25, ge=0, le=10)
    thermometer_noise_mk: float = Field(default=2.0, ge=0, le=1000)
    thermometer_drift_mk: float = Field(default=0.5, ge=0, le=1000)  # of a random walk, after one second
    thermometer_gain_percent: float = Field(default=1.5, ge=0, le=20)
    thermometer_position_mm: float = Field(default=0.15, ge=0, le=2)
    specific_heat_percent: float = Field(default=3.0, ge=0, le=20)
    density_percent: float = Field(default=1.0, ge=0, le=10)

    analyser_drift_db: float = Field(default=0.01, ge=0, le=1)  # from one filling to the next, and as much in phase
    analyser_noise_db: float = Field(default=0.002, ge=0, le=1)
    analyser_linearity_percent: float = Field(default=0.2, ge=0, le=5)  # of a level in dB
    analyser_tracking_db: float = Field(default=0.05, ge=0, le=3)
    fixture_reflection: float = Field(default=0.01, ge=0, le=0.3)  # of its connectors and its load
    carriage_mm: float = Field(default=0.01, ge=0, le=1)
    sample_temperature_k: float = Field(default=0.1, ge=0, le=3)
