"""A target's position and velocity from the estimates of several radar pairs.

This module checks the user's input and reports on the fit. The fit itself is in `fit.py`.
"""

import warnings
from collections.abc import Iterable, Sequence
from typing import Any

import attrs
import numpy as np
from numpy.typing import ArrayLike
from scipy.special import chdtri

from estimators._position.fit import PairMeasurement, StateFit, fit_states
from estimators._search.uniqueness import AmbiguityWarning
from waveforms import RadarPair
from waveforms._core import CLOCKS, Array, StateErrors, as_pairs, batches, checks, model_of, tracked

_UNLIKELY = 1e-6  # the chance that a right model leaves a χ² so large that its fit is rejected


@attrs.frozen(eq=False)
class Location(StateErrors):
    """The position and velocity that `locate` finds. Leading axes are those of the estimates.

    Attributes
    ----------
    position, velocity : ndarray, shape (..., 2)
        In metres and m/s. A component of the velocity that no pair sees is left near 0.
    clock : ndarray
        The clock offset in seconds. It is 0 if the clock was known.
    covariance : ndarray, shape (..., 4, 4) or (..., 5, 5)
        The covariance of x, y, vx, vy and any unknown clock offset at this estimate, as in `PositionBound`.
    chi_square : ndarray
        The weighted sum of squared residuals. Its mean is the number of measurements minus that of unknowns.
    ambiguous : ndarray of bool
        True where a second place fits about as well.
    alternative : ndarray, shape (..., 2)
        That second place, in metres. Where there is none, it repeats `position`.
    converged : ndarray of bool
        False where the search stopped short, or where `chi_square` is far more than the covariances allow, so
        that no place in the plane fits.

    Examples
    --------
    >>> from waveforms import OFDM, Link
    >>> link = Link(OFDM(n_subcarriers=64, sample_rate=20e6, prefix_length=16))
    >>> pairs = [RadarPair(link, node, carrier=28e9) for node in [(0, -50), (50, 0), (-50, 0)]]
    >>> estimates = [pair.target((20, 10), (5, -3)) for pair in pairs]
    >>> location = locate(pairs, estimates, covariances=[np.diag([1e-9, 100]) ** 2] * 3)
    >>> bool(location.converged), bool(location.ambiguous), f"{location.position_std:.2f} m"
    (True, False, '0.18 m')
    """

    position: Array
    velocity: Array
    clock: Array
    covariance: Array
    chi_square: Array
    ambiguous: Array
    alternative: Array
    converged: Array


def locate(
    pairs: RadarPair | Sequence[RadarPair],
    estimates: Any,
    *,
    covariances: Any,
    clock: str = "known",
    area: ArrayLike | None = None,
) -> Location:
    """Estimate a target's position and velocity from what several radar pairs measure.

    The result minimises Σ (z − h)ᵀ·C⁻¹·(z − h), where z is a pair's estimate, C is its covariance, and h is
    what the position and velocity predict. The search starts from several places on the ellipses of constant
    delay. If two places fit, it prefers one in front of the arrays, and gives an `AmbiguityWarning`. If none
    fits, it warns, and the result has not converged.

    Parameters
    ----------
    pairs : RadarPair or sequence of RadarPair
        The transmitters and receivers, with their links.
    estimates : Estimate or sequence of Estimate
        One for each pair, all of one shape. A NaN, as of a missed detection, is left out.
    covariances : sequence of CramerRaoBound, MisspecifiedBound or array_like
        For each pair, its `crb` or `misspecified_crb` of the one target, or a matrix in SI whose last rows
        are the link's coordinates. Leading axes broadcast against the estimates.
    clock : {"known", "unknown"}
        Whether the bistatic pairs share a clock offset that must be estimated too, as for `position_crb`.
    area : array_like, shape (2, 2), optional
        The rectangle ((lowest x, highest x), (lowest y, highest y)), in metres. A fit outside it counts only
        if there is none inside.

    Returns
    -------
    Location
        The position and velocity of each frame, with their covariance.

    Examples
    --------
    Three monostatic radars measure delay to 1 ns and Doppler to 100 Hz. Here their estimates are exact.

    >>> from waveforms import OFDM, Link
    >>> link = Link(OFDM(n_subcarriers=64, sample_rate=20e6, prefix_length=16))
    >>> pairs = [RadarPair(link, node, carrier=28e9) for node in [(0, -50), (50, 0), (-50, 0)]]
    >>> estimates = [pair.target((20, 10), (5, -3)) for pair in pairs]
    >>> location = locate(pairs, estimates, covariances=[np.diag([1e-9, 100]) ** 2] * 3)
    >>> location.position.round(3).tolist(), location.velocity.round(3).tolist()
    ([20.0, 10.0], [5.0, -3.0])
    """
    n_unknowns = 4 + CLOCKS.index(checks.choice("clock", clock, CLOCKS))
    measurements, shape = _measurements(as_pairs(pairs), estimates, covariances)
    limits = _as_area(area)
    fits = []
    for batch in tracked(batches(len(measurements[0].values), 64), "position"):
        in_batch = [
            PairMeasurement(pair, values[batch], weights[batch]) for pair, values, weights in measurements
        ]
        fits.append(fit_states(in_batch, n_unknowns, limits))
    fit = StateFit(*map(np.concatenate, zip(*fits, strict=True)))
    _warn_if_ambiguous(fit)
    rejected = _rejected(measurements, fit)

    def shaped(values: Array) -> Array:
        return values.reshape((*shape, *values.shape[1:]))[()]

    return Location(
        position=shaped(fit.state[:, :2]),
        velocity=shaped(fit.state[:, 2:4]),
        clock=shaped(fit.state[:, 4:].sum(axis=1)),  # an empty sum, if the clock is known
        covariance=shaped(fit.covariance),
        chi_square=shaped(fit.chi_square),
        ambiguous=shaped(fit.ambiguous),
        alternative=shaped(fit.alternative),
        converged=shaped(fit.converged & ~rejected),
    )


def _as_area(area: ArrayLike | None) -> Array:
    """Return the checked limits (2, 2) of x and of y. Without an `area` they are infinite."""
    if area is None:
        return np.array([[-np.inf, np.inf], [-np.inf, np.inf]])
    limits = checks.array("area", area)
    if limits.shape != (2, 2) or np.any(limits[:, 0] > limits[:, 1]):
        raise ValueError(
            f"area={checks.show(area)} is not a rectangle; pass ((x0, x1), (y0, y1)), each rising."
        )
    return limits


def _warn_if_ambiguous(fit: StateFit) -> None:
    """Warn if two places fit in any frame, and name those of the first such frame."""
    if not fit.ambiguous.any():
        return
    first = np.argmax(fit.ambiguous)
    position = fit.state[first, :2].round(3).tolist()
    alternative = fit.alternative[first].round(3).tolist()
    warnings.warn(
        f"In {fit.ambiguous.sum()} of {fit.ambiguous.size} frames more than one place fits, such as "
        f"{position} and {alternative}; add a pair or an array, or pass area.",
        AmbiguityWarning,
        stacklevel=3,
    )


def _rejected(measurements: list[PairMeasurement], fit: StateFit) -> Array:
    """Mark the frames whose χ² is far more than their covariances explain, and warn of them."""
    n_measured = sum(
        np.count_nonzero(np.einsum("fii->fi", measurement.weights), axis=1) for measurement in measurements
    )
    n_identified = np.isfinite(np.einsum("fii->fi", fit.covariance)).sum(axis=1)
    # With no measurement to spare χ² is 0, unless the ellipses do not cross.
    degrees_of_freedom = np.maximum(n_measured - n_identified, 1)
    limits = chdtri(degrees_of_freedom, _UNLIKELY)
    rejected = fit.chi_square > limits
    if rejected.any():
        first = np.argmax(rejected)
        warnings.warn(
            f"In {rejected.sum()} of {rejected.size} frames no place in the plane fits the estimates: χ² is "
            f"{fit.chi_square[first]:.3g}, and the covariances allow at most {limits[first]:.3g}. Check for "
            "a target off the plane, an outlier, an unknown clock, or errors that the covariances leave out.",
            stacklevel=3,
        )
    return rejected


def _measurements(
    pairs: Sequence[RadarPair], estimates: Any, covariances: Any
) -> tuple[list[PairMeasurement], tuple[int, ...]]:
    """Check the user's input. Return each pair's measurement with its frames flat, and the frames' shape."""
    lone = len(pairs) == 1 and not isinstance(estimates, Sequence)

    def by_pair(argument: Any) -> list[Any]:
        if lone or not isinstance(argument, Iterable):
            return [argument]
        return list(argument)

    estimates = by_pair(estimates)
    covariances = by_pair(covariances)
    if not len(estimates) == len(covariances) == len(pairs):
        raise ValueError(
            f"There are {len(estimates)} estimates and {len(covariances)} covariances; pass one of each for "
            f"each of the {len(pairs)} pairs."
        )
    shape = np.shape(getattr(estimates[0], "delay", 0))
    measurements = []
    for k, (pair, estimate, bound) in enumerate(zip(pairs, estimates, covariances, strict=True)):
        names = model_of(pair.link).names
        columns = [getattr(estimate, name, None) for name in names]
        if any(column is None or np.shape(column) != shape for column in columns):
            raise ValueError(
                f"estimates[{k}] must hold {', '.join(names)} of shape {shape}; pass an Estimate of it."
            )
        values = np.array(columns, float).reshape(len(names), -1).T
        matrix = np.asarray(getattr(bound, "covariance", getattr(bound, "error_matrix", bound)), float)
        try:
            measurements.append(_weighted(pair, values, matrix, shape))
        except (ValueError, np.linalg.LinAlgError):
            raise ValueError(
                f"covariances[{k}], of shape {matrix.shape}, is not a positive definite covariance of "
                f"{', '.join(names)}; pass crb(pair.link, target, snr_db=...) for one target, with nothing "
                "known."
            ) from None
    return measurements, shape


def _weighted(pair: RadarPair, values: Array, matrix: Array, shape: tuple[int, ...]) -> PairMeasurement:
    """Weight `values` (frames, D) by the inverse of the covariance `matrix`, for frames of that `shape`.

    A value that is missing, or whose variance is infinite, gets no weight.
    """
    n_coords = values.shape[1]
    # A Cramér-Rao bound starts with two more rows, for the amplitude and the phase.
    if matrix.shape[-2:] not in ((n_coords, n_coords), (n_coords + 2, n_coords + 2)):
        raise ValueError("The covariance has the wrong size.")
    covariance = np.broadcast_to(matrix[..., -n_coords:, -n_coords:], (*shape, n_coords, n_coords))
    covariance = covariance.reshape(-1, n_coords, n_coords)
    used = np.isfinite(values) & (np.einsum("fii->fi", covariance) != np.inf)
    both_used = used[:, :, None] & used[:, None]
    invertible = checks.array("covariances", np.where(both_used, covariance, np.eye(n_coords)))
    whitening = np.linalg.inv(np.linalg.cholesky(invertible))
    return PairMeasurement(pair, np.where(used, values, 0), whitening.swapaxes(1, 2) @ whitening * both_used)
