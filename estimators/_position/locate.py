"""A target's position and velocity from the estimates of several radar pairs.

This module reports on the fit. The fit itself is in `fit.py`, and its input is checked in `measurement.py`.
"""

import contextlib
import warnings
from collections.abc import Sequence
from typing import Any

import attrs
import numpy as np
from numpy.typing import ArrayLike
from scipy.special import chdtri

from estimators._position.fit import StateFit, fit_states
from estimators._position.measurement import PairMeasurement, as_measurements
from estimators._search.uniqueness import AmbiguityWarning
from waveforms import RadarPair
from waveforms._core import Array, StateErrors, StateLayout, as_pairs, batches, checks, tracked

_UNLIKELY = 1e-6  # the chance that a right model leaves a χ² so large that its fit is rejected


@attrs.frozen(eq=False)
class Location(StateErrors):
    """The position and velocity that `locate` finds. Leading axes are those of the estimates.

    Attributes
    ----------
    position, velocity : ndarray, shape (..., 2) or (..., 3)
        In metres and m/s. A component of the velocity that no pair sees is left near 0.
    clock : ndarray
        The clock offset in seconds. It is 0 if the clock was known. With "per-receiver" a last axis holds
        one for each receiver of a bistatic pair, in the order of the pairs.
    covariance : ndarray, shape (..., parameters, parameters)
        The covariance of the `parameters` at this estimate, as in `PositionBound`.
    chi_square : ndarray
        The weighted sum of squared residuals. Its mean is the number of measurements minus that of unknowns.
    ambiguous : ndarray of bool
        True where a second place fits about as well.
    alternative : ndarray, shape (..., 2) or (..., 3)
        That second place, in metres. Where there is none, it repeats `position`.
    converged : ndarray of bool
        False where the search stopped short, or where `chi_square` is far more than the covariances allow, so
        that no place fits.
    acceleration : ndarray or None
        In m/s², shaped like `velocity`, if a link is `accelerating`.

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
    acceleration: Array | None
    _layout: StateLayout = attrs.field(repr=False)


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
    what the position and velocity predict. The search starts from several places on the surfaces of constant
    delay. If two places fit, it prefers one in front of the arrays and above z = 0, and gives an
    `AmbiguityWarning`. If none fits, it warns, and the result has not converged.

    Parameters
    ----------
    pairs : RadarPair or sequence of RadarPair
        The transmitters and receivers, with their links.
    estimates : Estimate or sequence of Estimate
        One for each pair, all of one shape. A NaN, as of a missed detection, is left out. A `distance` from
        the near field is used too.
    covariances : sequence of CramerRaoBound, MisspecifiedBound or array_like
        For each pair, its `crb` or `misspecified_crb` of the one target, or a matrix in SI whose last rows
        are the link's coordinates. Leading axes broadcast against the estimates.
    clock : {"known", "unknown", "per-receiver"}
        Whether the bistatic pairs have clock offsets that must be estimated too, as for `position_crb`.
    area : array_like, shape (2, 2) or (3, 2), optional
        The (lowest, highest) of x, of y and, in space, optionally of z, in metres. Any may be infinite. A
        fit outside it counts only if there is none inside.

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
    pairs = as_pairs(pairs)
    layout = StateLayout.of(pairs, clock)
    measurements, shape = as_measurements(pairs, estimates, covariances)
    limits = _as_area(area, layout.n_dimensions)
    fits = []
    for batch in tracked(batches(len(measurements[0].values), 64), "position"):
        fits.append(fit_states([measurement.take(batch) for measurement in measurements], layout, limits))
    fit = StateFit(*map(np.concatenate, zip(*fits, strict=True)))
    _warn_if_ambiguous(fit)
    rejected = _rejected(measurements, fit)

    def shaped(values: Array) -> Array:
        return values.reshape((*shape, *values.shape[1:]))[()]

    clocks = fit.state[:, layout.clocks]
    acceleration = fit.state[:, layout.velocity.stop : layout.clocks.start]
    return Location(
        position=shaped(fit.state[:, layout.position]),
        velocity=shaped(fit.state[:, layout.velocity]),
        clock=shaped(clocks if clock == "per-receiver" else clocks.sum(axis=1)),  # an empty sum, if known
        covariance=shaped(fit.covariance),
        chi_square=shaped(fit.chi_square),
        ambiguous=shaped(fit.ambiguous),
        alternative=shaped(fit.alternative),
        converged=shaped(fit.converged & ~rejected),
        acceleration=shaped(acceleration) if layout.accelerating else None,
        layout=layout,
    )


def _as_area(area: ArrayLike | None, n_dimensions: int) -> Array:
    """Return the checked limits of each axis, shaped (n_dimensions, 2). Those not given are infinite."""
    limits = np.tile([-np.inf, np.inf], (n_dimensions, 1))
    if area is not None:
        given = _with_infinities(area)
        if given.shape not in ((2, 2), limits.shape) or np.any(given[:, 0] > given[:, 1]):
            raise ValueError(
                f"area={checks.show(area)} is not a rectangle; pass ((x0, x1), (y0, y1)), each rising, and "
                "(z0, z1) only if the nodes have heights."
            )
        limits[: len(given)] = given
    return limits


def _with_infinities(area: ArrayLike) -> Array:
    """Return the `area` as an array of floats, which may be infinite but not NaN."""
    with contextlib.suppress(TypeError, ValueError):  # `checks.array` says what is wrong
        area = np.nan_to_num(area, nan=np.nan)
    return checks.array("area", area)


def _warn_if_ambiguous(fit: StateFit) -> None:
    """Warn if two places fit in any frame, and name those of the first such frame."""
    if not fit.ambiguous.any():
        return
    first = np.argmax(fit.ambiguous)
    position = fit.state[first, : fit.alternative.shape[1]].round(3).tolist()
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
        in_plane = fit.alternative.shape[1] == 2
        where, cause = (" in the plane", "a target off the plane, ") if in_plane else ("", "")
        warnings.warn(
            f"In {rejected.sum()} of {rejected.size} frames no place{where} fits the estimates: χ² is "
            f"{fit.chi_square[first]:.3g}, and the covariances allow at most {limits[first]:.3g}. Check for "
            f"{cause}an outlier, an unknown clock, or errors that the covariances leave out.",
            stacklevel=3,
        )
    return rejected
