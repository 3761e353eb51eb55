"""How a set-up's tolerances change its field: a parabola for each, through real solves, and checked on others."""

import math
from collections.abc import Callable, Mapping
from functools import cache as remembered
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from sartwin.fdtd.base.constants import Reals
from sartwin.fdtd.base.spec import InputError
from sartwin.fdtd.scene.placement import place
from sartwin.fdtd.scene.scene import Scene
from sartwin.fdtd.solver.solve import solve
from sartwin.fdtd.sources.dipole import Dipole
from sartwin.fdtd.sources.handset import Handset
from sartwin.fdtd.sources.imported_field import ImportedField
from sartwin.fdtd.sources.measured_scan import MeasuredScan
from sartwin.fdtd.sources.reference_functions import ReferenceFunction
from sartwin.twin.config.scenario import Scenario
from sartwin.twin.lab.reference_sources import feed_reflection

_CHECKS = 2


class Factor(NamedTuple):
    """Something that is added to some keys of a scene, in multiples of `unit`."""

    keys: tuple[str, ...]
    unit: float
    width: float  # its standard deviation if it is normal, and else its half-width
    step: float  # at which it is solved: large enough to stand clear of the mesh's own noise
    normal: bool = False
    middle: float = 0.0

    def draw(self, normal: float) -> float:
        """Return a value from a draw of the standard normal distribution."""
        return self.middle + self.width * (normal if self.normal else math.erf(normal / math.sqrt(2)))


def factors_of(scenario: Scenario) -> dict[str, Factor]:
    """Return the tolerances that apply to a scenario. With `errors.all = false` there are none."""
    given, liquid, source = scenario.uncertainty, scenario.liquid, scenario.source
    if isinstance(source, ImportedField | MeasuredScan | ReferenceFunction):  # whose fields follow nothing
        return {}
    factors = {
        "permittivity": Factor(("liquid.permittivity",), liquid.permittivity / 100, given.liquid_percent, 10),
        "conductivity": Factor(
            ("liquid.conductivity_s_per_m",), liquid.conductivity_s_per_m / 100, given.liquid_percent, 10
        ),
        "shell": Factor(("phantom.shell_mm",), 1, given.shell_mm, 0.4),
    }
    if scenario.frequency_mhz > 3000:
        factors["shell_permittivity"] = Factor(("phantom.shell_permittivity",), 1, given.shell_permittivity, 1)
    if isinstance(source, Dipole):  # it rests on the shell, by way of its spacer
        factors["shell"] = factors["shell"]._replace(keys=("phantom.shell_mm", "source.spacing_mm"))
        factors["spacing"] = Factor(("source.spacing_mm",), 1, given.spacing_mm, max(given.spacing_mm, 0.4))
        factors["length"] = Factor(("source.length_mm",), source.length_mm / 100, given.source_length_percent, 3)
    if isinstance(source, Handset):
        half = max(given.clamp_permittivity - source.clamp_permittivity, 0) / 2
        factors["clamp"] = Factor(("source.clamp_permittivity",), 1, half, half, middle=half)
        mm, deg = scenario.holder.shift_mm or given.position_mm, scenario.holder.angle_deg or given.position_deg
        for name, width in (("x_mm", mm), ("y_mm", mm), ("pitch_deg", deg), ("roll_deg", deg), ("yaw_deg", deg)):
            factors[name.partition("_")[0]] = Factor((f"source.holder.{name}",), 1, width, max(1.5 * width, 1), True)
    return {name: factor for name, factor in factors.items() if factor.width and scenario.errors.get("all", True)}


def perturbed_scene(scene: Scene, factors: Mapping[str, Factor], amounts: Mapping[str, float]) -> Scene:
    keys: dict[str, Any] = scene.model_dump()
    for name, amount in amounts.items():
        for path in factors[name].keys:
            *tables, key = path.split(".")
            table = keys
            for inner in tables:
                table = table[inner]
            table[key] += amount * factors[name].unit
    return Scene.model_validate(keys)


def solve_response(scene: Scene, cache: bool) -> list[float]:
    """Return the logarithms of 1 g and 10 g SAR for a watt accepted, and of the share that is accepted."""
    solved = remembered(partial(solve, cache=cache))
    field = solved(scene)
    sar_1g, sar_10g = field.peak_sar()
    if sar_10g is None:
        raise InputError("source.kind: this vessel is too narrow for a 10 g cube, and so has no budget")
    accepted = 1 - abs(feed_reflection(field, solved)) ** 2
    per_watt = accepted if field.port.normalisation == "forward" else 1
    return [math.log(sar_1g / per_watt), math.log(sar_10g / per_watt), math.log(accepted)]


class ResponseSurface(NamedTuple):
    factors: dict[str, Factor]
    coefficients: dict[str, Reals]  # of each factor and its square, for the three responses
    check_percent: list[list[float]]  # its error in 1 g and 10 g, with every factor moved at once
    solves: int

    def gains(self, amounts: Mapping[str, float], *, accepted: bool = False) -> Reals:
        """Return 1 g and 10 g SAR over the nominal scene's, for the same forward power or the same accepted."""
        change = sum((np.array([x, x * x]) @ self.coefficients[name] for name, x in amounts.items()), np.zeros(3))
        return np.exp(change[:2] + (0 if accepted else change[2]))


def fit_surface(
    scene: Scene, factors: dict[str, Factor], respond_to: Callable[[list[Scene]], Reals]
) -> ResponseSurface:
    levels = {name: _levels(scene, factors, name) for name in factors}
    generator = np.random.default_rng(0)
    checks = [
        {name: generator.uniform(min(*pair, 0), max(*pair, 0)) * 0.7 for name, pair in levels.items()}
        for _ in range(_CHECKS)
    ]
    points = [{}, *({name: level} for name, pair in levels.items() for level in pair), *checks]
    if not factors:
        return ResponseSurface({}, {}, [], 0)
    responses = respond_to([perturbed_scene(scene, factors, point) for point in points])
    changes, coefficients = responses[1:] - responses[0], {}
    for n, (name, (a, b)) in enumerate(levels.items()):
        coefficients[name] = np.linalg.solve([[a, a * a], [b, b * b]], changes[2 * n : 2 * n + 2])
    surface = ResponseSurface(factors, coefficients, [], len(points))
    for point, change in zip(checks, changes[2 * len(levels) :], strict=True):
        surface.check_percent.append((100 * (surface.gains(point) / np.exp(change[:2] + change[2]) - 1)).tolist())
    return surface


def _levels(scene: Scene, factors: Mapping[str, Factor], name: str) -> tuple[float, float]:
    """Return where to solve a factor: a step either way, or two one way if the other is impossible."""
    step = factors[name].step
    for pair in ((-step, step), (step, 2 * step), (-2 * step, -step)):
        try:
            for amount in pair:
                place(perturbed_scene(scene, factors, {name: amount}))
        except ValueError:  # pydantic's, or an InputError
            continue
        return pair
    raise InputError(f"uncertainty: {factors[name].keys[0]} cannot be varied in this scene; set its tolerance to 0")
