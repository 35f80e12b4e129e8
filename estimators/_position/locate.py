"""Weighted least squares over the pairs' delays, Dopplers and angles."""

import warnings
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import attrs
import numpy as np
from numpy.typing import ArrayLike
from scipy.special import chdtri

from estimators._search.uniqueness import AmbiguityWarning
from waveforms import RadarPair
from waveforms._core import (
    CLOCKS,
    Array,
    StateErrors,
    as_pairs,
    batches,
    checks,
    measure,
    model_of,
    path_offset,
    root_trace,
    state_covariance,
    state_scales,
    tracked,
)

_TURNS = 2 * np.pi * (np.arange(12) + 0.3) / 12  # starts round an ellipse, none of them on its axes
_MAX_STEPS, _SETTLED = 100, 1e-8  # a step that promises less of χ² is the last
_PLAUSIBLE = 2 * np.log(1000)  # in χ²: a likelihood ratio of a thousand
_UNLIKELY = 1e-6  # the chance that a right model leaves a χ² so large that its fit is rejected


@attrs.frozen(eq=False)
class Location(StateErrors):
    """What `locate` returns. Leading axes are those of the estimates.

    Attributes
    ----------
    position, velocity : (..., 2), in metres and m/s. A part of the velocity that no pair sees is left near 0.
    clock : the offset in seconds; 0 if it was known.
    covariance : as `PositionBound` has it, at this estimate.
    chi_square : the weighted sum of squares left. Its mean is the measurements' number less the unknowns'.
    ambiguous : True where a second place fits about as well. That is the `alternative`, which elsewhere
        repeats `position`.
    converged : False where the search stopped short, or where `chi_square` is far more than the covariances
        allow, so that no place in the plane fits.
    """

    position: Array
    velocity: Array
    clock: Array
    covariance: Array
    chi_square: Array
    ambiguous: Array
    alternative: Array
    converged: Array


class _Measurement(NamedTuple):
    """One pair's `values` (frames, D) and their inverse covariances `weights` (frames, D, D)."""

    pair: RadarPair
    values: Array
    weights: Array


def locate(
    pairs: RadarPair | Sequence[RadarPair],
    estimates: Any,
    *,
    covariances: Any,
    clock: str = "known",
    area: ArrayLike | None = None,
) -> Location:
    """The position and velocity that minimise Σ (z − h)ᵀ·C⁻¹·(z − h) over the pairs' estimates z.

    It descends from several places on the ellipses of constant delay. If two places fit, it prefers one in
    front of the arrays, and gives an `AmbiguityWarning`. If none fits, it warns, and the result has not
    converged.

    Parameters
    ----------
    estimates : an `Estimate` for each pair, all of one shape. A NaN, as of a missed detection, is left out.
    covariances : for each pair, its `crb` or `misspecified_crb` of the one target; or a matrix in SI whose
        last rows are the link's coordinates. Leading axes broadcast against the estimates.
    clock : as for `position_crb`.
    area : ((lowest x, highest x), (lowest y, highest y)). A fit outside it counts only if there is none
        inside.
    """
    unknowns = 4 + CLOCKS.index(checks.choice("clock", clock, CLOCKS))
    measurements, shape = _measurements(as_pairs(pairs), estimates, covariances)
    limits = np.array([[-np.inf, np.inf]] * 2) if area is None else checks.array("area", area)
    if limits.shape != (2, 2) or np.any(limits[:, 0] > limits[:, 1]):
        raise ValueError(
            f"area={checks.show(area)} is not a rectangle; pass ((x0, x1), (y0, y1)), each rising."
        )
    parts = [
        _best([_Measurement(pair, z[part], w[part]) for pair, z, w in measurements], unknowns, limits)
        for part in tracked(batches(len(measurements[0].values), 64), "position")
    ]
    states, covariance, cost, ambiguous, other, converged = (
        np.concatenate(each).reshape((*shape, *each[0].shape[1:]))[()] for each in zip(*parts, strict=True)
    )
    if ambiguous.any():
        first = np.argmax(ambiguous)
        one, two = (np.reshape(each[..., :2], (-1, 2))[first].round(3).tolist() for each in (states, other))
        warnings.warn(
            f"In {ambiguous.sum()} of {ambiguous.size} frames more than one place fits, such as {one} and "
            f"{two}; add a pair or an array, or pass area.",
            AmbiguityWarning,
            stacklevel=2,
        )
    rejected = _rejected(measurements, np.reshape(cost, -1), np.reshape(covariance, (-1, unknowns, unknowns)))
    converged = converged & ~rejected.reshape(shape)
    offset = states[..., 4:].sum(axis=-1)
    return Location(states[..., :2], states[..., 2:4], offset, covariance, cost, ambiguous, other, converged)


def _rejected(measurements: list[_Measurement], chi_square: Array, covariance: Array) -> Array:
    """Mark the frames whose fit leaves far more than their covariances explain, and warn of them."""
    used = sum(np.count_nonzero(np.einsum("fii->fi", each.weights), axis=1) for each in measurements)
    identified = np.isfinite(np.einsum("fii->fi", covariance)).sum(axis=1)
    # With no measurement to spare χ² is 0, unless the ellipses do not cross.
    limits = chdtri(np.maximum(used - identified, 1), _UNLIKELY)
    rejected = chi_square > limits
    if rejected.any():
        first = np.argmax(rejected)
        warnings.warn(
            f"In {rejected.sum()} of {rejected.size} frames no place in the plane fits the estimates: χ² is "
            f"{chi_square[first]:.3g}, and the covariances allow at most {limits[first]:.3g}. Check for a "
            "target off the plane, an outlier, an unknown clock, or errors that the covariances leave out.",
            stacklevel=3,
        )
    return rejected


def _measurements(
    pairs: Sequence[RadarPair], estimates: Any, covariances: Any
) -> tuple[list[_Measurement], tuple[int, ...]]:
    """Checked and flat; and the estimates' shape."""
    lone = len(pairs) == 1 and not isinstance(estimates, Sequence)
    estimates, covariances = (
        list(each) if isinstance(each, Iterable) and not lone else [each] for each in (estimates, covariances)
    )
    if not len(estimates) == len(covariances) == len(pairs):
        raise ValueError(
            f"There are {len(estimates)} estimates and {len(covariances)} covariances; pass one of each for "
            f"each of the {len(pairs)} pairs."
        )
    found, shape = [], np.shape(getattr(estimates[0], "delay", 0))
    for k, (pair, estimate, bound) in enumerate(zip(pairs, estimates, covariances, strict=True)):
        names = model_of(pair.link).names
        listed = [getattr(estimate, name, None) for name in names]
        if any(each is None or np.shape(each) != shape for each in listed):
            raise ValueError(
                f"estimates[{k}] must hold {', '.join(names)} of shape {shape}; pass an Estimate of it."
            )
        values, width = np.array(listed, float).reshape(len(names), -1).T, len(names)
        matrix = np.asarray(getattr(bound, "covariance", getattr(bound, "error_matrix", bound)), float)
        try:
            if matrix.shape[-2:] not in ((width, width), (width + 2, width + 2)):
                raise ValueError
            own = np.broadcast_to(matrix[..., -width:, -width:], (*shape, width, width)).reshape(
                -1, width, width
            )
            variances = np.einsum("fii->fi", own)
            used = np.isfinite(values) & (variances != np.inf)
            both = used[:, :, None] & used[:, None]
            root = np.linalg.inv(np.linalg.cholesky(checks.array("", np.where(both, own, np.eye(width)))))
        except (ValueError, np.linalg.LinAlgError):
            raise ValueError(
                f"covariances[{k}], of shape {matrix.shape}, is not a positive definite covariance of "
                f"{', '.join(names)}; pass crb(pair.link, target, snr_db=...) for one target, with nothing "
                "known."
            ) from None
        found.append(_Measurement(pair, np.where(used, values, 0), root.swapaxes(1, 2) @ root * both))
    return found, shape


def _expand(measurements: list[_Measurement], frames: Array, states: Array) -> tuple[Array, Array, Array]:
    """χ² of each of `states` in its frame, Jᵀ·C⁻¹·(z − h), and the information Jᵀ·C⁻¹·J."""
    terms = []
    for pair, values, weights in measurements:
        predicted, jacobian = measure(pair, states)
        both = np.concatenate([(values[frames] - predicted)[..., None], jacobian], axis=2)
        terms.append(both.swapaxes(1, 2) @ weights[frames] @ both)
    total = np.sum(terms, axis=0)
    return total[:, 0, 0], total[:, 1:, 0], total[:, 1:, 1:]


def _starts(measurements: list[_Measurement], unknowns: int) -> Array:
    """(frames, starts, 2): on the ellipses of each frame's two best delays. An unknown clock may have moved
    those, so then also on two circles about the nodes."""
    rings, circle = [], np.exp(1j * _TURNS)
    for pair, values, _ in measurements:
        tx, rx = complex(*pair.tx), complex(*pair.rx)
        major = np.maximum(values[:, :1] * pair.link.wave_speed + path_offset(pair), 1.001 * abs(rx - tx)) / 2
        ellipse = major * circle.real + 1j * np.sqrt(major**2 - abs(rx - tx) ** 2 / 4) * circle.imag
        rings.append((tx + rx) / 2 + ellipse * np.exp(1j * np.angle(rx - tx)))
    best = np.argsort([-each.weights[:, 0, 0] for each in measurements], axis=0, kind="stable")[:2]
    rings = list(np.take_along_axis(np.array(rings), best[..., None], axis=0))
    nodes = np.array([complex(*node) for each in measurements for node in (each.pair.tx, each.pair.rx)])
    for factor in (0.5, 2) if unknowns > 4 else ():
        rings.append(0 * rings[0] + nodes.mean() + factor * np.abs(nodes - nodes.mean()).max() * circle)
    points = np.hstack(rings)
    return np.stack([points.real, points.imag], axis=-1)


def _descend(measurements: list[_Measurement], frames: Array, states: Array) -> Array:
    """Levenberg-Marquardt, in place. Returns which have converged."""
    live, damping, converged = np.arange(len(states)), np.full(len(states), 1e-3), np.zeros(len(states), bool)
    cost, pull, information = _expand(measurements, frames, states)
    for _ in range(_MAX_STEPS):
        scales = state_scales(information[live])
        scaled = information[live] * scales[:, :, None] * scales[:, None]
        ridge = damping[live, None, None] * np.eye(states.shape[1])
        step = scales * np.linalg.solve(scaled + ridge, (pull[live] * scales)[..., None])[..., 0]
        converged[live] = (step * pull[live]).sum(axis=1) < _SETTLED
        new = _expand(measurements, frames[live], states[live] + step)
        better = new[0] < cost[live]
        for kept, found in zip((states, cost, pull, information), (states[live] + step, *new), strict=True):
            kept[live[better]] = found[better]
        damping[live] = np.maximum(damping[live] * np.where(better, 0.2, 10), 1e-12)
        if not len(live := live[~converged[live]]):
            break
    return converged


def _clock_at(measurements: list[_Measurement], points: Array) -> Array:
    """Return the clock offset that best fits each frame's delays, for targets at `points` (frames, ·, 2)."""
    states = np.pad(points, [(0, 0), (0, 0), (0, 2)])
    total, weight = np.zeros(points.shape[:2]), np.zeros((len(points), 1))
    for pair, values, weights in measurements:
        if pair.tx != pair.rx:
            total += weights[:, :1, 0] * (values[:, :1] - measure(pair, states)[0][..., 0])
            weight += weights[:, :1, 0]
    return total / np.where(weight > 0, weight, 1)


def _less_clock(measurements: list[_Measurement], clock: Array) -> list[_Measurement]:
    """Take each frame's `clock` offset off the delays of the bistatic pairs."""
    shifted = []
    for pair, values, weights in measurements:
        values = values.copy()
        if pair.tx != pair.rx:
            values[:, 0] -= clock * (weights[:, 0, 0] > 0)
        shifted.append(_Measurement(pair, values, weights))
    return shifted


def _best(measurements: list[_Measurement], unknowns: int, limits: Array) -> tuple[Array, ...]:
    """The state of each frame, and then the fields of `Location` from `covariance` on."""
    count = len(measurements[0].values)
    rough_clock = np.zeros(count)
    if unknowns > 4:
        # The offset that a target amid the nodes would need. Without it, no common offset changes the search.
        centre = np.mean([(each.pair.tx, each.pair.rx) for each in measurements], axis=(0, 1))
        rough_clock = _clock_at(measurements, np.tile(centre, (count, 1, 1)))[:, 0]
        measurements = _less_clock(measurements, rough_clock)
    starts = _starts(measurements, unknowns)
    every, frames = np.arange(count), np.arange(count).repeat(starts.shape[1])
    states = np.pad(starts.reshape(-1, 2), [(0, 0), (0, unknowns - 2)])
    if unknowns > 4:
        states[:, 4] = _clock_at(measurements, starts).ravel()
    converged = _descend(measurements, frames, states)
    cost, _, information = _expand(measurements, frames, states)
    states, cost, information, converged = (
        each.reshape(*starts.shape[:2], *each.shape[1:]) for each in (states, cost, information, converged)
    )
    inside = np.all((states[..., :2] >= limits[:, 0]) & (states[..., :2] <= limits[:, 1]), axis=-1)
    ranked = np.where(inside | ~inside.any(axis=1, keepdims=True), cost, np.inf)
    behind = sum(
        (states[..., :2] - pair.rx) @ [np.cos(pair.broadside), np.sin(pair.broadside)] < 0
        for pair, values, _ in measurements
        if values.shape[1] > 2
    )
    best = every, np.argmin(ranked + 1e-3 * behind, axis=1)  # mirror images tie
    offsets, covariance = states - states[best][:, None], state_covariance(information[best])
    spread = root_trace(covariance, "x", "y")
    distinct = np.einsum("fsi,fij,fsj->fs", offsets, information[best], offsets) > _PLAUSIBLE
    distinct |= np.isinf(spread)[:, None] & offsets[..., :2].any(axis=-1)
    others = np.where(distinct, ranked, np.inf)
    ambiguous = (others.min(axis=1) < ranked[best] + _PLAUSIBLE) | np.isinf(spread)
    other = np.where(ambiguous[:, None], states[every, others.argmin(axis=1)], states[best])[:, :2]
    states[..., 4:] += rough_clock[:, None, None]
    return states[best], covariance, cost[best], ambiguous, other, converged[best]
