"""Cubic interpolation on rectilinear grids: four-point Lagrange, one-sided at the ends."""

import numpy as np

from sartwin.fdtd.base.compiled import compiled
from sartwin.fdtd.base.constants import Phasors, Reals


@compiled(nogil=True)
def _stencil(nodes: Reals, position: float, weights: Reals) -> int:
    """Fill in the Lagrange weights of the four nodes around a position, and return the index of the first node."""
    count = min(4, len(nodes))  # a narrow guide on a coarse mesh has fewer than four nodes
    first, last = 0, len(nodes) - count
    while first < last:
        middle = (first + last) // 2
        if nodes[middle + 2] < position:
            first = middle + 1
        else:
            last = middle
    for a in range(count):
        numerator = denominator = 1.0
        for b in range(count):
            if b != a:
                numerator *= position - nodes[first + b]
                denominator *= nodes[first + a] - nodes[first + b]
        weights[a] = numerator / denominator
    return first


@compiled(nogil=True)
def _fill_matrix(nodes: Reals, positions: Reals, matrix: Reals) -> None:
    weights = np.empty(4)
    for n in range(len(positions)):
        first = _stencil(nodes, positions[n], weights)
        for a in range(min(4, len(nodes))):
            matrix[n, first + a] = weights[a]


def matrix(nodes: Reals, positions: Reals) -> Reals:
    """Return the matrix that interpolates values at the nodes to the positions."""
    weights = np.zeros((len(positions), len(nodes)), dtype=np.float32)
    _fill_matrix(np.array(nodes, dtype=float), np.array(positions, dtype=float), weights)
    return weights


def apply(matrices: list[Reals], values: Phasors) -> Phasors:
    """Apply one interpolation matrix along each of the first three axes of `values`."""
    for axis, weights in enumerate(matrices):
        used = np.flatnonzero(weights.any(axis=0))
        span = slice(used[0], used[-1] + 1) if len(used) else slice(0, 1)
        # Viewing complex values as pairs of floats makes the matrix product real, which is a quarter of the work.
        pairs = np.ascontiguousarray(np.moveaxis(values, axis, 0)[span], dtype=np.complex64)
        product = weights[:, span] @ pairs.reshape(len(pairs), -1).view(np.float32)
        values = np.moveaxis(product.view(np.complex64).reshape(-1, *pairs.shape[1:]), 0, axis)
    return values


@compiled(nogil=True)
def _covers(nodes: Reals, position: float) -> bool:
    return bool(nodes[0] - 1e-6 <= position <= nodes[-1] + 1e-6)


@compiled(nogil=True)
def at_points(x: Reals, y: Reals, z: Reals, values: Phasors, points: Reals, out: Phasors) -> None:
    """Interpolate `values[x, y, z, 3]` at `points[n, 3]`, into `out[n, 3]`. Points off the grid get zero."""
    wx, wy, wz = np.empty(4), np.empty(4), np.empty(4)
    for n in range(len(points)):
        if not (_covers(x, points[n, 0]) and _covers(y, points[n, 1]) and _covers(z, points[n, 2])):
            out[n, 0] = out[n, 1] = out[n, 2] = 0
            continue
        i, j, k = _stencil(x, points[n, 0], wx), _stencil(y, points[n, 1], wy), _stencil(z, points[n, 2], wz)
        for component in range(3):
            real = imaginary = 0.0
            for a in range(4):
                for b in range(4):
                    for c in range(4):
                        weight, value = wx[a] * wy[b] * wz[c], values[i + a, j + b, k + c, component]
                        real += weight * value.real
                        imaginary += weight * value.imag
            out[n, component] = complex(real, imaginary)
