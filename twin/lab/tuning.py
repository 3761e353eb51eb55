"""`Tuner`: the field and the reflection of a scenario's source at frequencies other than the scenario's."""

import functools
import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from pydantic import ValidationError

from sartwin.fdtd.base.constants import Phasors, Reals
from sartwin.fdtd.base.spec import InputError
from sartwin.fdtd.field.field import Field, Port
from sartwin.fdtd.phantom.liquids import HIGHEST_MHZ, LOWEST_MHZ
from sartwin.fdtd.scene.scene import Scene
from sartwin.fdtd.solver.solution import SolverError
from sartwin.fdtd.sources.standard_tables import is_near
from sartwin.instruments.api.interfaces import InstrumentError

_SAME_FREQUENCY = 5e-4  # as a fraction; rounding to four digits moves a frequency by no more than this either
_FIELDS_KEPT = 3  # a band's low, middle and high channel; the cache on disk has the others
_PORTS_KEPT = 64
# The reflection is solved at nodes a tenth of an octave apart, and interpolated over panels of five nodes.
_NODES_PER_OCTAVE = 10
_STEPS_PER_PANEL = 4


class Tuner:
    """Solves one physical source, in one physical liquid, at other frequencies.

    Every answer depends on the frequency alone, and not on what was asked before, so that transcripts replay.

    Args:
        field: The field at the scenario's frequency.
        reflection: The reflection coefficient at the source's connector at that frequency.
        solve: Returns the field of a scene.
    """

    def __init__(self, field: Field, reflection: complex, solve: Callable[[Scene], Field]) -> None:
        self._field = field
        self._reflection = reflection
        self._solve = solve
        self._home_mhz = field.scene.frequency_mhz
        self._field_at = functools.lru_cache(_FIELDS_KEPT)(self._find_field)
        self._panel_nodes = functools.cache(self._find_panel_nodes)
        self._node_port = functools.lru_cache(_PORTS_KEPT)(lambda mhz: self._find_field(mhz).port)

    def solved_mhz(self, frequency_mhz: float) -> float:
        """Return the frequency whose field stands for this one. The two differ by 0.05 % at most."""
        if abs(frequency_mhz / self._home_mhz - 1) <= _SAME_FREQUENCY:
            return self._home_mhz
        return float(f"{frequency_mhz:.4g}")

    def at(self, frequency_mhz: float) -> tuple[Field, complex]:
        """Return the field for one watt at a frequency, and the reflection coefficient at the connector.

        Raises:
            InstrumentError: The source cannot be solved at this frequency.
        """
        mhz = self.solved_mhz(frequency_mhz)
        if mhz == self._home_mhz:
            return self._field, self._reflection
        field = self._field_at(mhz)
        return field, self._reflection_of(field.port, mhz)

    def reflection(self, frequency_mhz: float) -> complex:
        """Return the reflection coefficient at the connector, from a few solves that a whole sweep shares.

        It is 1 where the source cannot be modelled, as far outside its band.

        Raises:
            InstrumentError: A solve failed.
        """
        scene = self._field.scene
        if frequency_mhz == self._home_mhz:
            return self._reflection
        if not self._can_model(frequency_mhz):
            return 1 + 0j
        if not scene.source.depends_on_phantom:
            return self._reflection
        if scene.engine == "closed-form":
            return self._reflection_of(self._node_port(frequency_mhz), frequency_mhz)

        position = _NODES_PER_OCTAVE * math.log2(frequency_mhz / self._home_mhz)
        nodes_mhz = self._panel_nodes(round(position / _STEPS_PER_PANEL)) or [frequency_mhz]
        values = np.array([self._reflection_of(self._node_port(mhz), mhz) for mhz in nodes_mhz])
        reflection = _rational_interpolation(np.array(nodes_mhz) / frequency_mhz - 1, values)
        return reflection / max(abs(reflection), 1.0)  # a passive source cannot give back more than it gets

    def _find_panel_nodes(self, panel: int) -> list[float]:
        """Return a panel's frequencies in MHz. Panel 0 is centred on the scenario's frequency.

        A panel that crosses a limit of the source's model is shrunk to end there. It may be left empty.
        """
        steps = np.arange(_STEPS_PER_PANEL + 1) + (panel - 0.5) * _STEPS_PER_PANEL
        nodes_mhz: list[float] = (self._home_mhz * 2 ** (steps / _NODES_PER_OCTAVE)).tolist()
        if all(map(self._can_model, nodes_mhz)):
            return nodes_mhz
        usable_mhz = [mhz for mhz in np.linspace(nodes_mhz[0], nodes_mhz[-1], 101).tolist() if self._can_model(mhz)]
        if len(usable_mhz) < 2:
            return []
        return list(map(float, np.linspace(usable_mhz[0], usable_mhz[-1], len(nodes_mhz))))

    def _can_model(self, mhz: float) -> bool:
        try:
            self._scene_at(mhz)
        except InputError:
            return False
        return True

    def _scene_at(self, mhz: float) -> Scene:
        """Return the same source and liquid at another frequency, or raise `InputError` with the reason why not."""
        scene = self._field.scene
        lowest_mhz = max(self._home_mhz / 2, LOWEST_MHZ)
        highest_mhz = min(self._home_mhz * 2, HIGHEST_MHZ)
        if not lowest_mhz <= mhz <= highest_mhz:
            raise InputError(f"this source is modelled from {lowest_mhz:g} to {highest_mhz:g} MHz")
        if not (scene.source.depends_on_phantom or is_near(mhz, self._home_mhz)):
            raise InputError(f"a field that is given for {self._home_mhz:g} MHz serves within 10 % or 100 MHz of that")
        try:
            return scene.at_frequency(mhz)
        except ValidationError as error:
            raise InputError(error.errors()[0]["msg"].removeprefix("Value error, ")) from None

    def _find_field(self, mhz: float) -> Field:
        if mhz == self._home_mhz:
            return self._field
        try:
            scene = self._scene_at(mhz)
            return self._solve(scene) if scene.source.depends_on_phantom else _with_decay_of(scene, self._field)
        except (InputError, SolverError) as error:
            raise InstrumentError(f"no field can be solved at {mhz:g} MHz: {error}") from error

    def _reflection_of(self, port: Port, mhz: float) -> complex:
        """Return the reflection at the connector, through the matching network that the source has at home.

        That network is an ideal transformer and one series coil or capacitor. An unmatched feed is the case of 50 Ω
        and no reactance.
        """
        if mhz == self._home_mhz:
            return self._reflection
        home_ohm = self._field.port.impedance_ohm
        if home_ohm is None or port.impedance_ohm is None:
            return port.reflection or 0j
        # Solve Γ = (Z − M) / (Z + M*) for M, the impedance that the network matches.
        gamma = self._reflection
        known = home_ohm * (1 - gamma)
        matched = (known - gamma * known.conjugate()) / (1 - abs(gamma) ** 2)
        ratio = mhz / self._home_mhz
        series_ohm = -matched.imag * (ratio if matched.imag < 0 else 1 / ratio)
        tuned_ohm = port.impedance_ohm + 1j * series_ohm
        return (tuned_ohm - matched.real) / (tuned_ohm + matched.real)


def _with_decay_of(scene: Scene, field: Field) -> Field:
    """Return a given field, moved to the nearby frequency of a scene.

    Its pattern along the shell is kept. Its decay and phase with depth change as a plane wave's do, and its amplitude
    changes so that such a wave would deposit the same power.
    """
    old, new = field.scene.liquid, scene.liquid
    old_gamma = old.propagation_per_mm(field.scene.frequency_mhz)
    new_gamma = new.propagation_per_mm(scene.frequency_mhz)
    amplitude = math.sqrt(old.conductivity_s_per_m / new.conductivity_s_per_m * new_gamma.real / old_gamma.real)
    by_depth = (amplitude * np.exp((old_gamma - new_gamma) * field.z_mm)).astype(np.complex64)
    return replace(field, scene=scene, e_v_per_m=field.e_v_per_m * by_depth[:, None])


def _rational_interpolation(offsets: Reals, values: Phasors) -> complex:
    """Return, at an offset of zero, the ratio of two quadratics through five points. It can follow two resonances."""
    if len(values) == 1:
        return complex(values[0])
    x = offsets / np.ptp(offsets)
    terms = np.column_stack([np.ones_like(x), x, x**2, -values * x, -values * x**2])
    return complex(np.linalg.lstsq(terms, values)[0][0])
