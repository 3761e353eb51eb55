"""The pure reference liquids that verify a dielectric measurement, and the recipes of the tissue liquids."""

import math
from typing import Literal, NamedTuple

from sartwin.fdtd.base.constants import FREE_SPACE_OHM, wavenumber_per_mm

ReferenceLiquid = Literal["water", "methanol", "dimethyl-sulfoxide", "ethanediol"]

# IEC 62209-2, Table I.1, at 20 °C and at 25 °C: εs, ε∞, τ in ps, and β. Ethanediol is given for 20 °C alone.
_RELAXATIONS = {
    "water": ((80.21, 5.6, 9.36, 1), (78.36, 5.2, 8.27, 1)),
    "methanol": ((33.64, 5.68, 56.6, 1), (32.67, 5.58, 50.8, 1)),
    "dimethyl-sulfoxide": ((47.13, 7.13, 21.27, 1), (46.48, 6.63, 19.18, 1)),
    "ethanediol": ((41.5, 3.8, 157.18, 0.82),) * 2,
}
_METHANOL_ABOVE_3_GHZ = (33.90, 4.70, 53.20, 1)  # the parameters that Table I.2 follows above 3 GHz


def reference_permittivity(name: ReferenceLiquid, frequency_mhz: float, temperature_c: float = 20.0) -> complex:
    """Return a pure liquid's ε′ − jε″ by the Cole-Davidson model, interpolated linearly in temperature."""

    def cole_davidson(static: float, optical: float, tau_ps: float, beta: float) -> complex:
        return optical + (static - optical) / (1 + 2e-6j * math.pi * frequency_mhz * tau_ps) ** beta

    at_20, at_25 = (cole_davidson(*row) for row in _RELAXATIONS[name])
    baseline = cole_davidson(*_METHANOL_ABOVE_3_GHZ) if name == "methanol" and frequency_mhz > 3000 else at_20
    return baseline + (at_25 - at_20) * (temperature_c - 20) / 5


def conductivity_s_per_m(permittivity: complex, frequency_mhz: float) -> float:
    """Return the conductivity σ = ωε0ε″ that corresponds to a complex relative permittivity ε′ − jε″."""
    return -permittivity.imag * 1e3 * wavenumber_per_mm(frequency_mhz) / FREE_SPACE_OHM


class Recipe(NamedTuple):
    """A tissue liquid's recipe from IEC 62209-2 Table E.1, with its properties and their temperature coefficients.

    The table gives the temperature coefficients without signs, so the signs here are assumed. Ionic conduction rises
    with temperature, and dominates up to 900 MHz. Above that the relaxation of water dominates, and its loss falls with
    temperature.

    Attributes:
        frequency_mhz: The frequency that the recipe is for, in MHz.
        weight_percent: Each ingredient's percentage by weight.
        permittivity: The relative permittivity of the mixture.
        conductivity_s_per_m: The conductivity of the mixture, in S/m.
        warming_percent: The changes of permittivity and of conductivity for a rise of 2 °C, in percent.
    """

    frequency_mhz: float
    weight_percent: dict[str, float]
    permittivity: float
    conductivity_s_per_m: float
    warming_percent: tuple[float, float]


_DIACETIN = {"water": 48.30, "diacetin": 50.0, "NaCl": 1.60, "additives": 0.10}
_TRITON = {"water": 65.53, "Triton X-100": 17.24, "diethylene glycol monohexyl ether": 17.24}
RECIPES = (
    Recipe(30, _DIACETIN, 54.2, 0.75, (-0.1, 2.8)),
    Recipe(50, _DIACETIN, 53.1, 0.75, (-0.1, 2.8)),
    Recipe(144, _DIACETIN, 51.0, 0.77, (-0.1, 2.6)),
    Recipe(450, {"water": 48.53, "Tween": 49.51, "NaCl": 1.96}, 42.29, 0.88, (-0.1, 4.2)),
    Recipe(835, {"water": 50.36, "Tween": 48.39, "NaCl": 1.25}, 41.6, 0.90, (-0.04, 1.6)),
    Recipe(900, {"water": 50.31, "Tween": 48.34, "NaCl": 1.35}, 41.0, 0.98, (-0.04, 1.6)),
    Recipe(1800, {"water": 54.23, "Tween": 45.27, "NaCl": 0.50}, 40.2, 1.41, (-0.4, -2.3)),
    Recipe(5200, _TRITON, 36.8, 4.60, (1.7, -2.7)),
    Recipe(5800, _TRITON, 35.2, 5.29, (1.8, -2.6)),
)


def nearest_recipe(frequency_mhz: float) -> Recipe:
    """Return the recipe whose frequency is nearest on a logarithmic scale."""
    return min(RECIPES, key=lambda recipe: abs(math.log(recipe.frequency_mhz / frequency_mhz)))
