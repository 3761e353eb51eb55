"""Extrapolate a zoom scan to the surface, and average each column over a cube's depth.

SAR decays nearly exponentially, which suggests fitting its logarithm. But the logarithm of a reading near the noise is
erratic or undefined, and dropping or clipping such readings biases the result upwards. So only the decay that the
columns share is fitted in logarithms, where their combined signal is strongest. Each column's ratio to that decay is
then fitted on a linear scale, negative readings included, and weighted by its noise.

Both fits are kriging: splines that pass through clean data, and that tend to a plain exponential as the noise grows.
The noise is estimated from the scan itself.

That estimate compares the columns, so it cannot see an error that a whole layer shares, such as source drift or a
height error in a scan taken layer by layer. Extrapolation from a deep first layer would magnify such errors many
times. They are estimated from the roughness of the shared decay, and divided out before either fit.
"""

import math

import numpy as np

from sartwin.fdtd.base.constants import Reals, cube_side_mm
from sartwin.twin.measurement.evaluation.volume import Volume

_GAUSS_NODES, _GAUSS_WEIGHTS = np.polynomial.legendre.leggauss(12)
_DEPTHS_1G_MM = cube_side_mm(1) * (_GAUSS_NODES + 1) / 2
_MAX_DEPTH_MM = 45.0  # deeper layers add no information about a 10 g cube
_MIN_LAYERS = 4  # are used however deep they are
_MAX_LAYERS = 40  # a scan with more is thinned
# The prior: a profile departs from a straight line by about `_PRIOR_BEND` over a distance of `_PRIOR_LENGTH_MM`.
_PRIOR_BEND = 10.0
_PRIOR_LENGTH_MM = 90.0
_DECAY_TREND = 10.0  # the `prior_trend` of the shared decay, in log SAR
_RATIO_TREND = 1.0  # the `prior_trend` of a column's ratio to that decay
# The prior of the errors that whole layers share: each of these relative standard deviations is equally likely.
_PRIOR_LAYER_ERRORS = np.geomspace(1e-5, 0.05, 24)
_MIN_RELATIVE_NOISE = 1e-6  # keeps the equations well conditioned


class DepthModel:
    """A scan's SAR as a smooth function of depth, column by column."""

    def __init__(self, volume: Volume) -> None:
        layers = _layers_to_fit(volume.z_mm)
        z_mm = volume.z_mm[layers]
        self._shape = volume.sar_w_per_kg.shape[:2]
        sar = volume.sar_w_per_kg[:, :, layers].reshape(-1, len(layers))  # [column, layer]
        noise_floor, relative_noise = _estimate_noise(sar)

        # Weighted by their strength, the columns add up to the profile with the best signal-to-noise ratio.
        weights = np.maximum(sar[:, :2].mean(axis=1), 0)
        weights = weights / (np.linalg.norm(weights) or 1)
        profile = weights @ sar
        above_noise = np.logical_and.accumulate(profile > 2 * noise_floor)
        self._log_decay = None
        if above_noise.sum() >= 2:
            variance = (noise_floor / profile[above_noise]) ** 2 + relative_noise**2 * (weights**4).sum()
            log_profile = np.log(profile[above_noise])
            layer_errors = _estimate_layer_errors(z_mm[above_noise], log_profile, variance)
            sar[:, above_noise] /= np.exp(layer_errors)
            log_profile -= layer_errors
            self._log_decay = _Kriging(z_mm[above_noise], log_profile[None], variance[None], np.ones(1), _DECAY_TREND)

        decay = self._decay_at(z_mm)
        # A column that is lost in the noise may still hold a signal of the noise's size.
        amplitudes = np.sqrt((sar @ decay) ** 2 + noise_floor**2 * (decay @ decay)) / (decay @ decay)
        amplitudes = np.maximum(amplitudes, 1e-6 * amplitudes.max() or 1)
        # The variance follows the column's amplitude. If it followed each reading, low readings would weigh more.
        variance = (noise_floor / decay) ** 2 + (relative_noise * amplitudes[:, None]) ** 2
        self._ratio = _Kriging(z_mm, sar / decay, variance, amplitudes, _RATIO_TREND)

    def at(self, z_mm: Reals) -> Reals:
        """Return the SAR in W/kg at any distances from the surface, indexed [x, y, z]."""
        return (self._ratio.at(z_mm) * self._decay_at(z_mm)).reshape(*self._shape, -1)

    def column_means(self, depth_mm: float) -> Reals:
        """Return the mean SAR of each column from the surface to a depth, indexed [x, y]."""
        return np.asarray(self.at(depth_mm * (_GAUSS_NODES + 1) / 2) @ (_GAUSS_WEIGHTS / 2))

    def _decay_at(self, z_mm: Reals) -> Reals:
        return np.exp(self._log_decay.at(z_mm)[0]) if self._log_decay else np.ones_like(z_mm)


class _Kriging:
    """Fits each row of values over the same depths as a straight line plus a smooth bend.

    Args:
        z_mm: The depths.
        values: The values to fit, as [row, depth].
        variance: The variance of each value's noise.
        amplitudes: The size of each row, which scales its prior.
        prior_trend: The prior standard deviation of the line's change over `_PRIOR_LENGTH_MM`. The line's offset has
            twice that.
    """

    def __init__(self, z_mm: Reals, values: Reals, variance: Reals, amplitudes: Reals, prior_trend: float) -> None:
        self._z_mm = z_mm
        self._prior_trend = prior_trend
        noise = variance / amplitudes[:, None] ** 2 + _MIN_RELATIVE_NOISE**2
        precision = 1 / noise
        self._mean = (values * precision).sum(axis=1, keepdims=True) / precision.sum(axis=1, keepdims=True)
        matrices = _prior_covariance(z_mm, z_mm, prior_trend) + noise[:, :, None] * np.eye(len(z_mm))
        self._weights = np.linalg.solve(matrices, (values - self._mean)[:, :, None])[:, :, 0]

    def at(self, z_mm: Reals) -> Reals:
        """Return the fitted values at any depths, as [row, depth]."""
        return np.asarray(self._mean + self._weights @ _prior_covariance(z_mm, self._z_mm, self._prior_trend).T)


def _prior_covariance(rows_mm: Reals, columns_mm: Reals, prior_trend: float) -> Reals:
    """Return the prior covariance of a profile between two sets of depths."""
    a, b = rows_mm[:, None] / _PRIOR_LENGTH_MM, columns_mm / _PRIOR_LENGTH_MM
    return np.asarray(prior_trend**2 * (4 + a * b) + _PRIOR_BEND**2 / (1 + (a - b) ** 2))


def _layers_to_fit(z_mm: Reals) -> list[int]:
    """Return the indices of the layers down to the first one past `_MAX_DEPTH_MM`, thinned if there are too many."""
    count = min(max(_MIN_LAYERS, int(np.searchsorted(z_mm, _MAX_DEPTH_MM)) + 1), len(z_mm))
    return list(range(0, count, math.ceil(count / _MAX_LAYERS)))


def _estimate_noise(sar: Reals) -> tuple[float, float]:
    """Return the noise floor in W/kg and the noise relative to the reading, for SAR given as [column, layer].

    A smooth distribution has few independent depth profiles, so noise alone sets the smallest singular value of its
    columns. As the readings stand, the deepest layers show the noise floor. With every layer scaled to the same
    strength, the singular value shows the relative noise.
    """
    columns, layers = sar.shape
    layer_rms = np.sqrt((sar**2).mean(axis=0))
    if not layer_rms.all():
        return float(layer_rms.max()) * _MIN_RELATIVE_NOISE, 0.0
    root_dof = np.sqrt(abs(columns - layers) + 1)
    floor, relative = (np.linalg.svd(matrix, compute_uv=False)[-1] / root_dof for matrix in (sar, sar / layer_rms))
    return float(floor), float(relative)


def _estimate_layer_errors(z_mm: Reals, log_profile: Reals, variance: Reals) -> Reals:
    """Return the error to remove from each layer, in log SAR. `variance` is the profile's noise from other causes.

    The profile is modelled as a smooth decay plus an independent error in each layer. A few layers cannot fix the
    size of those errors, so the estimate is averaged over all sizes, each weighted by its marginal likelihood.
    A smooth profile rules out all but the smallest sizes, and is left almost as it is.

    A true ripple in the field looks just like these errors, so they are removed only as far as the fit would magnify
    them. If it multiplies their variance by g in a 1 g cube, the share removed is 1 - 1/g, and none if g is below 1.
    """
    # Along the eigenvectors, the profile's components are independent whatever the size of the errors.
    eigenvalues, modes = np.linalg.eigh(_prior_covariance(z_mm, z_mm, _DECAY_TREND) + np.diag(variance))
    mode_variances = np.maximum(eigenvalues, 0) + _MIN_RELATIVE_NOISE**2
    components = (log_profile - log_profile.mean()) @ modes

    # Each depth of the cube counts in proportion to its SAR, so a steep decay leans most on the extrapolated part.
    responses = _prior_covariance(_DEPTHS_1G_MM, z_mm, _DECAY_TREND) @ modes / mode_variances  # [depth, mode]
    sensitivities = _normalised_exp(responses @ components + np.log(_GAUSS_WEIGHTS)) @ responses
    magnification = sensitivities @ sensitivities
    if magnification <= 1:
        return np.zeros(len(z_mm))

    layer_variances = _PRIOR_LAYER_ERRORS[:, None] ** 2
    total_variances = mode_variances + layer_variances  # [size, mode]
    log_likelihoods = -(components**2 / total_variances + np.log(total_variances)).sum(axis=1) / 2
    error_shares = _normalised_exp(log_likelihoods) @ (layer_variances / total_variances)
    return np.asarray((1 - 1 / magnification) * (modes @ (error_shares * components)))


def _normalised_exp(logarithms: Reals) -> Reals:
    """Return weights that sum to 1, given their logarithms up to a constant."""
    weights = np.exp(logarithms - logarithms.max())
    return np.asarray(weights / weights.sum())
