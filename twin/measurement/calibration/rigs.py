"""The inputs of a probe calibration: each rig's instruments and nominal geometry, and the data sheets."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, Protocol

from sartwin.fdtd.phantom.liquids import Liquid
from sartwin.instruments.api.interfaces import Thermometer, Vna
from sartwin.twin.measurement.bench import Bench
from sartwin.twin.measurement.evaluation.gum import Term, combine


class DataSheets(NamedTuple):
    """The rigs' standard uncertainties, as manufacturers and other laboratories state them."""

    power_percent: float
    mismatch_percent: float
    dimension_percent: float
    standing_wave_percent: float  # a half-width: the largest change of E² that the air cell's load causes
    surface_detection_mm: float
    antenna_position_mm: float
    analyser_percent: float
    thermometer_gain_percent: float
    thermometer_drift_k: float  # of a random walk, after one second
    thermometer_position_mm: float
    specific_heat_percent: float
    density_percent: float
    permittivity_percent: float
    conductivity_percent: float


class AirCellRig(NamedTuple):
    """An air-filled TEM cell or waveguide. The wave travels down the probe's axis, with E along y."""

    bench: Bench  # the cell terminated in a load
    shorted_bench: Bench  # the same cell terminated in a short at z = 0
    v2m2_per_w: float  # nominal E² on the axis per watt of forward power
    beta_per_mm: float  # nominal phase constant


class ThermalRig(NamedTuple):
    """A liquid-filled rig with a thermometer, and the nominal thermal properties of both."""

    bench: Bench
    thermometer: Thermometer
    thermometer_lag_s: float
    specific_heat_j_per_kg_k: float
    diffusivity_mm2_per_s: float


class IsotropyPositioner(Protocol):
    """Moves the reference antenna around the probe's tip, to vary the incidence and polarisation of the wave."""

    def orient(self, pivot_mm: float, tilt_deg: float, polarisation_deg: float) -> None:
        """Tilt the antenna about a point on the probe's axis, and rotate it about its line of sight to that point."""


class AntennaRig(NamedTuple):
    """Two identical reference antennas immersed in the liquid."""

    bench: Bench  # one antenna at z = 0, under the probe
    analyser: Vna  # both antennas, facing each other at an adjustable spacing
    positioner: IsotropyPositioner
    antenna_length_mm: float


@dataclass(frozen=True)
class Rigs:
    """The rigs of a calibration laboratory. Each callable sets up a fresh rig.

    The certificate on each rig's bench holds only the probe's nominal geometry: its Norm and ConvF are 1.
    """

    frequency_mhz: float
    liquid: Liquid  # as measured
    data_sheets: DataSheets
    air_cell: Callable[[], AirCellRig]
    waveguide: Callable[[], ThermalRig]  # `bench.phantom` gives the guide's measured cross-section
    calorimeter: Callable[[], ThermalRig]
    antennas: Callable[[], AntennaRig]


class ConvF(NamedTuple):
    """The conversion factor that one calibration route measured."""

    value: float
    terms: list[Term]  # the budget of the product Norm·ConvF, which is the uncertainty that a scan inherits
    details: dict[str, float]  # the route's intermediate figures, by their JSON keys

    @property
    def u_percent(self) -> float:
        """The standard uncertainty of Norm·ConvF."""
        return combine(self.terms).u_percent
