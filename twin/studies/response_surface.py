"""How the tolerances of a set-up change its SAR.

The field is solved at two values of each tolerance, and a parabola is fitted through the logarithm of each response.
Further solves, with every tolerance changed at once, check the sum of those parabolas.
"""

import functools
import math
from collections.abc import Callable, Mapping
from operator import attrgetter
from typing import Any, NamedTuple

import numpy as np

from sartwin.fdtd.base.constants import Reals
from sartwin.fdtd.base.spec import InputError
from sartwin.fdtd.scene.model_builder import build_model
from sartwin.fdtd.scene.placement import context_of, place
from sartwin.fdtd.scene.scene import Scene
from sartwin.fdtd.solver.solve import solve
from sartwin.fdtd.sources.tolerances import SourceDefinitionError, Tolerance
from sartwin.twin.config.keys_without_effect import SHELL_PERMITTIVITY_FROM_MHZ
from sartwin.twin.config.scenario import Scenario
from sartwin.twin.lab.reference_sources import feed_reflection
from sartwin.twin.studies.source_terms import checked_budget

_CHECK_COUNT = 2
_CHECK_RANGE = 0.7  # the share of each factor's solved range from which the checks are drawn
_LIQUID_STEP_PERCENT = 10
_SHELL_STEP_MM = 0.4
_SHELL_PERMITTIVITY_STEP = 1
DEFAULT_SEPARATION_MM = 0.5  # assumed, for a spacer or a gauge block that is set by hand


class Factor(NamedTuple):
    """A tolerance of the set-up: an amount that is added to some keys of a scene.

    Attributes:
        keys: The dotted paths of the keys.
        unit: What an amount of 1 adds to each key. The other attributes are in this unit.
        width: The standard deviation of a normal factor, or else the half-width of a rectangular one.
        step: The amount at which the field is solved. It is large enough to stand clear of the mesh's noise.
        normal: Whether the distribution is normal.
        middle: The centre of the distribution.
    """

    keys: tuple[str, ...]
    unit: float
    width: float
    step: float
    normal: bool = False
    middle: float = 0.0

    def draw(self, normal: float) -> float:
        """Return an amount from this factor's distribution, given a draw from the standard normal distribution."""
        return self.middle + self.width * (normal if self.normal else math.erf(normal / math.sqrt(2)))


def factors_of(scenario: Scenario) -> dict[str, Factor]:
    """Return the tolerances that apply to a scenario, by name. With `errors.all = false` there are none."""
    budget = checked_budget(scenario.scene)
    if not scenario.errors.get("all", True):
        return {}
    factors = _phantom_factors(scenario, budget.shell_keys) if scenario.source.depends_on_phantom else {}
    factors |= {tolerance.name: _source_factor(scenario, tolerance) for tolerance in scenario.source_tolerances}
    return {name: factor for name, factor in factors.items() if factor.width}


def _phantom_factors(scenario: Scenario, shell_keys: tuple[str, ...]) -> dict[str, Factor]:
    """Return the factors of the liquid and the shell. The source's `shell_keys` grow with the shell's thickness."""
    widths, liquid = scenario.uncertainty, scenario.liquid
    factors = {
        name: Factor((f"liquid.{key}",), getattr(liquid, key) / 100, widths.liquid_percent, _LIQUID_STEP_PERCENT)
        for name, key in (("permittivity", "permittivity"), ("conductivity", "conductivity_s_per_m"))
    }
    if scenario.source.liquid_container(scenario.phantom) is not scenario.phantom:
        return factors  # the source holds the liquid itself, so the phantom's shell is not in its field
    thickness_keys = ("phantom.shell_mm", *(f"source.{key}" for key in shell_keys))
    factors["shell"] = Factor(thickness_keys, 1, widths.shell_mm, _SHELL_STEP_MM)
    if scenario.frequency_mhz > SHELL_PERMITTIVITY_FROM_MHZ:
        factors["shell_permittivity"] = Factor(
            ("phantom.shell_permittivity",), 1, widths.shell_permittivity, _SHELL_PERMITTIVITY_STEP
        )
    return factors


def _source_factor(scenario: Scenario, tolerance: Tolerance) -> Factor:
    """Return one of a source's tolerances, with the width that the scenario gives it."""
    nominal: float = attrgetter(tolerance.key)(scenario.source)
    # A holder's scatter, where the scenario states one, takes the place of the budget's own width.
    holder_widths = {"position_mm": scenario.holder.shift_mm, "position_deg": scenario.holder.angle_deg}
    width: float | None = holder_widths.get(tolerance.width) or getattr(scenario.uncertainty, tolerance.width)
    if width is None:  # only the separation can be unset
        width = 0.0 if scenario.format == 1 else DEFAULT_SEPARATION_MM
    middle = 0.0
    if tolerance.width == "separation_mm":  # the device cannot come nearer than touching
        middle = max(width - nominal, 0) / 2
        width -= middle
    if tolerance.distribution == "up-to":
        width = middle = max(width - nominal, 0) / 2
    return Factor(
        keys=(f"source.{tolerance.key}",),
        unit=nominal / 100 if tolerance.width.endswith("_percent") else 1,
        width=width,
        step=max(tolerance.step_in_widths * width, tolerance.min_step),
        normal=tolerance.distribution == "normal",
        middle=middle,
    )


def perturbed_scene(scene: Scene, factors: Mapping[str, Factor], amounts: Mapping[str, float]) -> Scene:
    """Return a scene with an amount of each named factor added to that factor's keys."""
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
    """Return three natural logarithms: of 1 g and 10 g SAR for one watt accepted, and of the share that is accepted."""
    solve_once = functools.cache(functools.partial(solve, cache=cache))
    field = solve_once(scene)
    sar_1g, sar_10g = field.peak_sar()
    if sar_10g is None:
        raise InputError("source.kind: the liquid is too narrow for a 10 g cube, so this scenario has no budget")
    accepted_share = 1 - abs(feed_reflection(field, solve_once)) ** 2
    accepted_w = accepted_share if field.port.normalisation == "forward" else 1
    return [math.log(sar_1g / accepted_w), math.log(sar_10g / accepted_w), math.log(accepted_share)]


class ResponseSurface(NamedTuple):
    """SAR as a function of the tolerances.

    Attributes:
        factors: The tolerances, by name.
        coefficients: For each factor, those of its amount and of its square, for the three values of
            `solve_response`. They are shaped [2, 3].
        check_percent: For each check, the surface's error in 1 g and 10 g SAR with every factor changed at once.
        solves: How many scenes were solved.
    """

    factors: dict[str, Factor]
    coefficients: dict[str, Reals]
    check_percent: list[list[float]]
    solves: int

    def gains(self, amounts: Mapping[str, float], *, accepted: bool = False) -> Reals:
        """Return 1 g and 10 g SAR over the nominal scene's, for the same forward power or the same `accepted` power."""
        change = sum((np.array([x, x * x]) @ self.coefficients[name] for name, x in amounts.items()), np.zeros(3))
        return np.exp(change[:2] + (0 if accepted else change[2]))


def fit_surface(
    scene: Scene, factors: dict[str, Factor], respond_to: Callable[[list[Scene]], Reals]
) -> ResponseSurface:
    """Fit and check a scene's response surface. `respond_to` returns a row of `solve_response` for each scene."""
    if not factors:
        return ResponseSurface({}, {}, [], 0)
    levels = {name: _levels(scene, factors, name) for name in factors}
    for name, (amount, _) in levels.items():
        _check_changes_model(scene, factors, name, amount)
    generator = np.random.default_rng(0)
    checks = [
        {name: generator.uniform(min(*pair, 0), max(*pair, 0)) * _CHECK_RANGE for name, pair in levels.items()}
        for _ in range(_CHECK_COUNT)
    ]
    points = [{}, *({name: level} for name, pair in levels.items() for level in pair), *checks]
    responses = respond_to([perturbed_scene(scene, factors, point) for point in points])
    changes = responses[1:] - responses[0]
    coefficients = {
        name: np.linalg.solve([[a, a * a], [b, b * b]], changes[2 * n : 2 * n + 2])
        for n, (name, (a, b)) in enumerate(levels.items())
    }
    surface = ResponseSurface(factors, coefficients, [], len(points))
    for point, change in zip(checks, changes[2 * len(levels) :], strict=True):
        solved_gains = np.exp(change[:2] + change[2])
        surface.check_percent.append((100 * (surface.gains(point) / solved_gains - 1)).tolist())
    return surface


def _levels(scene: Scene, factors: Mapping[str, Factor], name: str) -> tuple[float, float]:
    """Return the two amounts at which to solve a factor: a step each way, or else two steps the possible way."""
    step = factors[name].step
    for pair in ((-step, step), (step, 2 * step), (-2 * step, -step)):
        try:
            for amount in pair:
                place(perturbed_scene(scene, factors, {name: amount}))
        except ValueError:  # pydantic's, or an InputError
            continue
        return pair
    raise InputError(f"uncertainty: {factors[name].keys[0]} cannot be varied in this scene; set its tolerance to 0")


def _check_changes_model(scene: Scene, factors: Mapping[str, Factor], name: str, amount: float) -> None:
    """Raise `SourceDefinitionError` if a factor leaves a source's model or formula as it is, and so would give 0 %."""
    key, kind = factors[name].keys[0], scene.source.kind
    changed = perturbed_scene(scene, factors, {name: amount})
    if key.startswith("source."):
        if _have_same_model(scene, changed):
            raise SourceDefinitionError(f"tolerance {name!r}: {key} changes nothing in the {kind}'s model")
    elif name == "shell" and scene.engine == "closed-form" and _have_same_model(scene, changed):
        raise SourceDefinitionError(
            f"{key} changes nothing in the {kind}'s field, so the phantom's row would be 0 %; "
            "set depends_on_phantom = False in its class"
        )


def _have_same_model(first: Scene, second: Scene) -> bool:
    """Return whether two scenes have the same geometry or, if their field comes from a formula, the same samples."""
    if first.engine == "closed-form":
        samples, other_samples = (scene.source.sample_field(context_of(scene)) for scene in (first, second))
        return samples.has_same_field(other_samples)
    return build_model(first).has_same_geometry(build_model(second))
