"""What a calibration is given: a bench for each rig, its drawing, and the data sheets. Nothing of the truth."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, Protocol

from sartwin.fdtd.phantom.liquids import Liquid
from sartwin.instruments.api.interfaces import Thermometer, Vna
from sartwin.twin.measurement.bench import Bench
from sartwin.twin.measurement.evaluation.gum import Term, combine


class DataSheets(NamedTuple):
    """Standard uncertainties, as makers and other laboratories state them."""

    power_percent: float
    mismatch_percent: float
    dimension_percent: float
    standing_wave_percent: float
    touch_mm: float
    antenna_position_mm: float
    analyser_percent: float
    thermometer_gain_percent: float
    thermometer_drift_k: float  # after one second
    thermometer_position_mm: float
    specific_heat_percent: float
    density_percent: float
    permittivity_percent: float
    conductivity_percent: float


class AirCellRig(NamedTuple):
    """A rig of air. The wave runs down the probe's axis with E along y, and the shorted twin ends at z = 0."""

    bench: Bench
    shorted: Bench
    v2m2_per_w: float
    beta_per_mm: float


class ThermalRig(NamedTuple):
    bench: Bench
    thermometer: Thermometer
    lag_s: float
    specific_heat_j_per_kg_k: float
    diffusivity_mm2_per_s: float


class Swivel(Protocol):
    def swing(self, pivot_mm: float, tilt_deg: float, polarisation_deg: float) -> None:
        """Move the antenna round a point on the probe's axis, and turn it about its line of sight."""


class AntennaRig(NamedTuple):
    """One reference antenna at z = 0 under the probe, and the pair of them on an analyser."""

    bench: Bench
    pair: Vna
    swivel: Swivel
    length_mm: float


@dataclass(frozen=True)
class Rigs:
    """Each rig is set up when it is asked for. Their benches' certificates are blank but for the probe's drawing."""

    frequency_mhz: float
    liquid: Liquid  # as measured
    sheets: DataSheets
    cell: Callable[[], AirCellRig]
    guide: Callable[[], ThermalRig]  # its `bench.phantom` has the guide's sides
    calorimeter: Callable[[], ThermalRig]
    antennas: Callable[[], AntennaRig]


class ConvF(NamedTuple):
    """One route's result. The budget is that of Norm·ConvF, which is what a scan inherits."""

    value: float
    terms: list[Term]
    details: dict[str, float]

    @property
    def u_percent(self) -> float:
        return combine(self.terms).u_percent
