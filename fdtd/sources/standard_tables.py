"""The standards' reference sources: their dimensions and their published SAR."""

from collections.abc import Iterable
from typing import NamedTuple, TypeVar


class ReferenceDipole(NamedTuple):
    """A row of IEC 62209-2 Tables B.1 and D.1. SAR is in W/kg for 1 W into the matched dipole.

    Attributes:
        frequency_mhz: The dipole's frequency.
        shell_mm: The thickness of the flat phantom's shell.
        sar_1g: The peak SAR over 1 g.
        sar_10g: The peak SAR over 10 g.
        surface_at_feed: The point SAR at the liquid's surface, above the feed.
        surface_at_20_mm: The point SAR at the liquid's surface, 20 mm to the side of the feed.
        length_mm: The dipole's length from tip to tip.
        diameter_mm: The diameter of its arms.
        balun_mm: The length of its balun.
    """

    frequency_mhz: float
    shell_mm: float
    sar_1g: float
    sar_10g: float
    surface_at_feed: float
    surface_at_20_mm: float
    length_mm: float
    diameter_mm: float
    balun_mm: float

    @property
    def balun_diameter_mm(self) -> float:
        """The diameter of the balun's posts."""
        return 2.1 if self.frequency_mhz >= 5000 else self.diameter_mm

    @property
    def table(self) -> str:
        """The table that publishes the SAR."""
        return "IEC 62209-2 Table B.1"

    @property
    def surface_sar(self) -> dict[float, float]:
        """The published point SAR at the liquid's surface, by the distance in mm along y from the source's centre."""
        return {0.0: self.surface_at_feed, 20.0: self.surface_at_20_mm}


class ReferenceWaveguide(NamedTuple):
    """A row of IEC 62209-2 Table B.2. SAR is in W/kg for 1 W.

    That is forward power by the table's note, and net power by the procedure of B.3.3.

    Attributes:
        frequency_mhz: The waveguide's frequency.
        slab_mm: The thickness of its matching slab.
        sar_1g: The peak SAR over 1 g.
        sar_10g: The peak SAR over 10 g.
        surface: The point SAR at the liquid's surface, on the guide's axis.
        decay_mm: The penetration depth: on the axis, SAR = surface · exp(−2z/decay_mm).
    """

    frequency_mhz: float
    slab_mm: float
    sar_1g: float
    sar_10g: float
    surface: float
    decay_mm: float

    @property
    def table(self) -> str:
        """The table that publishes the SAR."""
        return "IEC 62209-2 Table B.2"

    @property
    def surface_sar(self) -> dict[float, float]:
        """The published point SAR at the liquid's surface, by the distance in mm along y from the source's centre."""
        return {0.0: self.surface}


PublishedRow = ReferenceDipole | ReferenceWaveguide


class ReferenceGuide(NamedTuple):
    """A probe-calibration waveguide of IEC 62209-1 Annex B. Its height is half its width.

    Attributes:
        frequency_mhz: The guide's frequency.
        permittivity: The relative permittivity of its liquid.
        conductivity_s_per_m: The conductivity of its liquid.
        width_mm: Its inner broad side.
        penetration_depth_mm: The penetration depth of the TE10 mode in the liquid.
        slab_permittivity: The relative permittivity of its matching slab.
        slab_mm: The thickness of that slab.
    """

    frequency_mhz: float
    permittivity: float
    conductivity_s_per_m: float
    width_mm: float
    penetration_depth_mm: float
    slab_permittivity: float
    slab_mm: float


DIPOLES = (
    ReferenceDipole(300, 6.3, 3.02, 2.04, 4.40, 2.10, 396.0, 6.35, 250.0),
    ReferenceDipole(300, 2.0, 2.85, 1.94, 4.14, 2.00, 420.0, 6.35, 250.0),
    ReferenceDipole(450, 6.3, 4.92, 3.28, 7.20, 3.20, 270.0, 6.35, 166.7),
    ReferenceDipole(450, 2.0, 4.58, 3.06, 6.75, 2.98, 290.0, 6.35, 166.7),
    ReferenceDipole(750, 2.0, 8.49, 5.55, 12.6, 4.59, 176.0, 6.35, 100.0),
    ReferenceDipole(835, 2.0, 9.56, 6.22, 14.1, 4.90, 161.0, 3.6, 89.8),
    ReferenceDipole(900, 2.0, 10.9, 6.99, 16.4, 5.40, 149.0, 3.6, 83.3),
    ReferenceDipole(1450, 2.0, 29.0, 16.0, 50.2, 6.50, 89.1, 3.6, 51.7),
    ReferenceDipole(1800, 2.0, 38.4, 20.1, 69.5, 6.80, 72.0, 3.6, 41.7),
    ReferenceDipole(1900, 2.0, 39.7, 20.5, 72.1, 6.60, 68.0, 3.6, 39.5),
    ReferenceDipole(1950, 2.0, 40.5, 20.9, 72.7, 6.60, 66.3, 3.6, 38.5),
    ReferenceDipole(2000, 2.0, 41.1, 21.1, 74.6, 6.50, 64.5, 3.6, 37.5),
    ReferenceDipole(2450, 2.0, 52.4, 24.0, 104, 7.70, 51.5, 3.6, 30.4),
    ReferenceDipole(2585, 2.0, 55.9, 24.4, 119, 7.90, 49.1, 3.6, 29.0),
    ReferenceDipole(2600, 2.0, 55.3, 24.6, 113, 8.29, 48.5, 3.6, 28.8),
    ReferenceDipole(3000, 2.0, 63.8, 25.7, 140, 9.50, 41.5, 3.6, 25.0),
    ReferenceDipole(3500, 2.0, 67.1, 25.0, 169, 12.1, 37.0, 3.6, 26.4),
    ReferenceDipole(3700, 2.0, 67.4, 24.2, 178, 12.7, 34.7, 3.6, 26.4),
    ReferenceDipole(5000, 2.0, 77.9, 22.1, 305, 15.1, 20.6, 3.6, 40.3),
    ReferenceDipole(5200, 2.0, 76.5, 21.6, 310, 15.9, 20.6, 3.6, 40.3),
    ReferenceDipole(5500, 2.0, 83.3, 23.4, 349, 18.1, 20.6, 3.6, 40.3),
    ReferenceDipole(5800, 2.0, 78.0, 21.9, 341, 20.3, 20.6, 3.6, 40.3),
)

WAVEGUIDES = (
    ReferenceWaveguide(5200, 5.3, 159.0, 56.9, 548.4, 6.25),
    ReferenceWaveguide(5800, 4.3, 181.2, 61.5, 682.0, 5.57),
)

GUIDES = (
    ReferenceGuide(300, 45.0, 0.87, 584.2, 45.78, 5.5, 106.0),
    ReferenceGuide(450, 44.0, 0.87, 457.2, 42.94, 6.0, 66.1),
    ReferenceGuide(900, 42.0, 0.97, 247.6, 36.16, 5.6, 34.8),
    ReferenceGuide(1450, 41.0, 1.20, 129.5, 28.55, 4.7, 24.8),
    ReferenceGuide(1800, 40.0, 1.40, 109.2, 24.15, 4.8, 19.4),
    ReferenceGuide(2450, 39.0, 1.80, 109.2, 18.59, 5.7, 12.6),
    ReferenceGuide(3000, 39.0, 2.40, 86.4, 13.97, 5.7, 10.3),
    ReferenceGuide(3500, 38.0, 2.92, 58.2, 11.42, 4.9, 9.76),
    ReferenceGuide(5400, 35.8, 4.86, 47.5, 6.69, 5.6, 5.73),
    ReferenceGuide(6000, 35.1, 5.48, 40.4, 5.89, 5.4, 5.25),
)

_Row = TypeVar("_Row", ReferenceDipole, ReferenceWaveguide, ReferenceGuide)


def dipole_spacing_mm(frequency_mhz: float) -> float:
    """Return the distance from a reference dipole's axis to the liquid (IEC 62209-2, B.2)."""
    return 15.0 if frequency_mhz <= 1000 else 10.0


def is_near(other_mhz: float, frequency_mhz: float) -> bool:
    """Return whether one frequency can stand for another: within 10 % or 100 MHz (IEC 62209-2, B.2)."""
    return abs(other_mhz - frequency_mhz) <= max(0.1 * frequency_mhz, 100)


def nearest(rows: Iterable[_Row], frequency_mhz: float) -> _Row | None:
    """Return the row whose frequency is closest, or None if that is not near enough to serve the frequency."""
    row = min(rows, key=lambda row: abs(row.frequency_mhz - frequency_mhz))
    return row if is_near(row.frequency_mhz, frequency_mhz) else None


def nearest_dipole(frequency_mhz: float, shell_mm: float) -> ReferenceDipole | None:
    """Return the dipole that serves a frequency. Of two, return the one whose shell is closer in thickness."""
    return nearest(sorted(DIPOLES, key=lambda row: abs(row.shell_mm - shell_mm)), frequency_mhz)
