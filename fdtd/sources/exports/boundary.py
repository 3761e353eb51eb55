"""Find from a field itself which way its liquid lies, and where that begins.

Each of these marks the liquid's surface, in a file that reaches beyond it:

- The normal E falls by the ratio of the permittivities, which is about 11 from the shell into the liquid.
- The field starts to obey the liquid's wave equation.
- The field's magnitude falls far more in one step than it does in the next.
- The file has no field, or no SAR, before it.
"""

from typing import NamedTuple

import numpy as np

from sartwin.fdtd.base.constants import Phasors, Reals
from sartwin.fdtd.sources.exports.layers import Layers

_MIN_LIQUID_MM = 15.0  # a mark with less than this beyond it belongs to the far side of the liquid
_LIQUID_LIKE = 0.35  # how far a step's propagation constant may be from the liquid's, as a share of it
_MIN_NORMAL_SHARE = 0.02  # of the tangential E; a smaller normal E may be numerical noise
_MIN_NORMAL_JUMP = 2.5
_MIN_EXCESS_FALL_NP = 0.2
_MIN_EXCESS_RATE = 2.5
_MAX_BLENDED_POWER = 0.8  # of the next layer's, for a layer that is partly outside the liquid
_MAX_LIQUID_SCATTER = 0.12  # of k² among the layers in the liquid, for the wave equation to tell anything
_MAX_OUTSIDE_SHARE = 0.65  # of the liquid's k², for a layer that is not wholly in the liquid
_REFERENCE_LAYERS = 5


class Boundary(NamedTuple):
    """The step between two layers in which the liquid begins.

    Attributes:
        first: The index of the first layer that holds the liquid's own field.
        sign: What marks the boundary, in words.
        is_certain: Whether nothing but the liquid's surface makes such a mark.
        normal_jump: The factor by which the normal E falls there, or 1 if that is not the mark.
    """

    first: int
    sign: str
    is_certain: bool = True
    normal_jump: float = 1.0


def occupied_layers(layers: Layers) -> tuple[int, int]:
    """Return the start and the stop of the thickest run of layers that hold a field."""
    edges = np.flatnonzero(np.diff(np.concatenate([[0], layers.power > 0, [0]])))
    starts, stops = edges[::2], edges[1::2]
    thickest = np.argmax(layers.z[stops - 1] - layers.z[starts])
    return int(starts[thickest]), int(stops[thickest])


def lies_towards_minus_z(layers: Layers, surface_mm: float, propagation: complex) -> bool:
    """Return whether the liquid lies towards −z from the strongest layer.

    The liquid's side is the one on which the field travels as a wave in the liquid does. Without a phase to show that,
    it is the side on which the stated surface lies, or else the longer one.
    """
    layers = layers.between(*occupied_layers(layers))
    peak = int(layers.power.argmax())
    steps = np.diff(layers.z)
    measured = np.abs(layers.propagation.real) + 1j * np.abs(layers.propagation.imag)
    like_liquid = steps * (np.abs(measured - propagation) < _LIQUID_LIKE * abs(propagation))
    forwards = layers.z[peak] <= surface_mm <= layers.z[-1] - _MIN_LIQUID_MM
    backwards = layers.z[peak] >= surface_mm >= layers.z[0] + _MIN_LIQUID_MM
    towards_minus = like_liquid[:peak].sum() // _MIN_LIQUID_MM, backwards, steps[:peak].sum()
    towards_plus = like_liquid[peak:].sum() // _MIN_LIQUID_MM, forwards, steps[peak:].sum()
    return bool(towards_minus > towards_plus)


def find_boundary(layers: Layers, holds_sar: bool) -> Boundary | None:
    """Return where the values jump to the liquid's, in a field whose liquid lies towards +z, or None if nowhere."""
    start, _ = occupied_layers(layers)
    peak = start + int(layers.power[start:].argmax())
    index = np.arange(len(layers.z) - 1)
    candidates = (index >= start) & (layers.z[1:] <= layers.z[-1] - _MIN_LIQUID_MM)

    normal_share = np.sqrt(layers.component_power[:, 2] / layers.component_power[:, :2].sum(axis=1))
    jump = normal_share[:-1] / normal_share[1:]
    is_jump = candidates & (normal_share[:-1] > _MIN_NORMAL_SHARE) & (jump > _MIN_NORMAL_JUMP)
    if is_jump.any():
        step = index[is_jump][-1]  # the step from the air into the shell comes earlier
        return Boundary(int(step) + 1, "the normal E jumps", normal_jump=float(jump[step]))

    rate = layers.propagation.real
    next_rate = np.append(rate[1:], np.inf)
    is_fall = (rate > _MIN_EXCESS_RATE * next_rate) & ((rate - next_rate) * np.diff(layers.z) > _MIN_EXCESS_FALL_NP)
    if (is_fall := is_fall & candidates & (next_rate > 0)).any():
        return Boundary(int(index[is_fall][-1]) + 1, "the field's decay changes", is_certain=False)

    if peak > start and layers.power[peak - 1] < _MAX_BLENDED_POWER * layers.power[peak]:
        return Boundary(peak, "the values rise to their peak", is_certain=holds_sar)
    if start > 0:
        return Boundary(start, "the values begin", is_certain=holds_sar)
    return None


def surface_from_wave_equation(layers: Layers, first: int, propagation: complex) -> float | None:
    """Return the z in mm at which the field starts to obey the liquid's wave equation, or None if that does not show.

    Args:
        layers: The field, with the liquid towards +z.
        first: The index of a layer at or near the surface.
        propagation: The liquid's propagation constant, in 1/mm.
    """
    inside = int(np.searchsorted(layers.z, layers.z[first] + 1 / abs(propagation))) + 1
    layers = layers.between(occupied_layers(layers)[0], inside + _REFERENCE_LAYERS + 1)
    if len(layers.z) < _REFERENCE_LAYERS + 3:
        return None
    k_squared = _wavenumber_squared(layers)
    in_liquid = k_squared[-_REFERENCE_LAYERS:].mean()
    share = k_squared / in_liquid  # 1 in the liquid, nearly 0 before it, and a half at a node on the surface
    is_smooth = np.abs(share[-_REFERENCE_LAYERS:] - 1).max() < _MAX_LIQUID_SCATTER
    outside = np.flatnonzero(share.real < _MAX_OUTSIDE_SHARE)
    if not (is_smooth and abs(abs(in_liquid / propagation**2) - 1) < _LIQUID_LIKE and len(outside)):
        return None
    around = slice(max(outside[-1] - 1, 0), outside[-1] + 2)
    filled = share[around].real.clip(0, 1)
    if np.abs(share[around] - filled).max() > _LIQUID_LIKE:
        return None  # the values have a jump or a kink here, so they are too coarse to place the surface
    edges = (layers.z[1:] + layers.z[:-1]) / 2  # of the cells around the inner layers
    return float(edges[around.start] + (1 - filled) @ np.diff(edges)[around])


def _wavenumber_squared(layers: Layers) -> Phasors:
    """Return −∇²u/u in each inner layer, for a part u of the field that crosses the surface without a kink.

    That is the z component of curl E, or the tangential E itself if there is no normal E.
    """
    ex, ey = layers.e[..., 0], layers.e[..., 1]
    if layers.component_power[:, 2].sum() < _MIN_NORMAL_SHARE**2 * layers.power.sum():
        u = layers.e[..., :2]
    else:
        u = (np.gradient(ey, layers.x, axis=0) - np.gradient(ex, layers.y, axis=1))[..., None]
    inner = np.s_[1:-1]
    laplacian = (
        _second_derivative(u[:, inner, inner], layers.x, 0)
        + _second_derivative(u[inner, :, inner], layers.y, 1)
        + _second_derivative(u[inner, inner, :], layers.z, 2)
    )
    # The deepest layer is the smoothest, so weighting by it suppresses what the grid cannot resolve near the source.
    weight = layers.areas[inner, inner, None] * u[inner, inner, -1].conj()
    weighted = (np.einsum("xyc,xyzc->z", weight, part) for part in (laplacian, u[inner, inner, inner]))
    return np.asarray(-np.divide(*weighted))


def _second_derivative(values: Phasors, nodes: Reals, axis: int) -> Phasors:
    slopes = np.diff(np.moveaxis(values, axis, -1)) / np.diff(nodes)
    return np.moveaxis(2 * np.diff(slopes) / (nodes[2:] - nodes[:-2]), -1, axis)
