"""The weighted least-squares fit of a target's state to the delays, Dopplers and angles of several pairs.

The state is x, y, vx, vy, and the clock offset if that is unknown. For Gaussian errors the maximum-likelihood
state minimises χ² = Σ (z − h)ᵀ·C⁻¹·(z − h), where a pair measures z with covariance C, and h is what the
state predicts (Kay, 1993). χ² has several minima, because ellipses of constant delay cross more than once. So
Levenberg-Marquardt descends from many starts, and the minima that it reaches are compared.
"""

from typing import NamedTuple

import numpy as np

from waveforms import RadarPair
from waveforms._core import (
    Array,
    DampedNewton,
    measure,
    path_offset,
    root_trace,
    state_covariance,
    state_scales,
)

_TURNS = 2 * np.pi * (np.arange(12) + 0.3) / 12  # starts round an ellipse, none of them on its axes
_MAX_STEPS = 100  # a descent that needs more has not converged
_SETTLED = 1e-8  # a step that predicts a smaller fall of χ² is the last: it is 1e-4 standard deviations long
_PLAUSIBLE = 2 * np.log(1000)  # in χ²: a likelihood ratio of a thousand
_BEHIND = 1e-3  # in χ²: a penalty for lying behind an array, which only breaks the tie of mirror images
_CLOCK = 4  # the index of the clock offset in a state that has one


class PairMeasurement(NamedTuple):
    """One pair's SI `values` (frames, D) and their inverse covariances `weights` (frames, D, D)."""

    pair: RadarPair
    values: Array
    weights: Array


class StateFit(NamedTuple):
    """The best `state` (frames, 4 or 5) of each frame. The other fields are those of `Location`."""

    state: Array
    covariance: Array
    chi_square: Array
    ambiguous: Array
    alternative: Array
    converged: Array


class _ChiSquareModel(NamedTuple):
    """χ² near each of many states: its value, the `score` Jᵀ·C⁻¹·(z − h), and the `information` Jᵀ·C⁻¹·J."""

    chi_square: Array
    score: Array
    information: Array


def fit_states(measurements: list[PairMeasurement], n_unknowns: int, area: Array) -> StateFit:
    """Find each frame's best state, and any other place that fits about as well.

    A place outside the `area`, which holds the limits of x and then of y, counts only if none lies inside.
    """
    n_frames = len(measurements[0].values)
    rough_clock = np.zeros(n_frames)
    if n_unknowns > _CLOCK:
        # Take off the offset that a target amid the nodes would need. Then the search is the same for any
        # true offset, however large.
        nodes = [(measurement.pair.tx, measurement.pair.rx) for measurement in measurements]
        centre = np.mean(nodes, axis=(0, 1))
        rough_clock = _clock_at(measurements, np.tile(centre, (n_frames, 1, 1)))[:, 0]
        measurements = _less_clock(measurements, rough_clock)
    states, chi_square, information, converged = _local_minima(measurements, n_unknowns)

    positions = states[..., :2]
    inside = np.all((positions >= area[:, 0]) & (positions <= area[:, 1]), axis=-1)
    eligible = inside | ~inside.any(axis=1, keepdims=True)
    costs = np.where(eligible, chi_square, np.inf)
    frames = np.arange(n_frames)
    winners = np.argmin(costs + _BEHIND * _arrays_facing_away(measurements, positions), axis=1)
    best = (frames, winners)
    covariance = state_covariance(information[best])

    # A rival is a minimum outside the best one's confidence region.
    unidentifiable = np.isinf(root_trace(covariance, "x", "y"))
    offsets = states - states[best][:, None]
    is_rival = np.einsum("fsi,fij,fsj->fs", offsets, information[best], offsets) > _PLAUSIBLE
    is_rival |= unidentifiable[:, None] & offsets[..., :2].any(axis=-1)
    rival_costs = np.where(is_rival, costs, np.inf)
    ambiguous = (rival_costs.min(axis=1) < costs[best] + _PLAUSIBLE) | unidentifiable
    alternative = np.where(ambiguous[:, None], positions[frames, rival_costs.argmin(axis=1)], positions[best])

    states[..., _CLOCK:] += rough_clock[:, None, None]
    return StateFit(states[best], covariance, chi_square[best], ambiguous, alternative, converged[best])


def _local_minima(measurements: list[PairMeasurement], n_unknowns: int) -> tuple[Array, Array, Array, Array]:
    """Descend from every start. Return the states reached, their χ² and information, and which converged.

    The leading axes of each are (frames, starts).
    """
    positions = _starts(measurements, n_unknowns)
    n_frames, n_starts = positions.shape[:2]
    frames = np.arange(n_frames).repeat(n_starts)
    starts = np.pad(positions.reshape(-1, 2), [(0, 0), (0, n_unknowns - 2)])
    if n_unknowns > _CLOCK:
        starts[:, _CLOCK] = _clock_at(measurements, positions).ravel()
    descent = _LevenbergMarquardt(measurements, frames, starts)
    states = descent.run(_MAX_STEPS)
    chi_square, _, information = _expand(measurements, frames, states)
    return (
        states.reshape(n_frames, n_starts, n_unknowns),
        chi_square.reshape(n_frames, n_starts),
        information.reshape(n_frames, n_starts, n_unknowns, n_unknowns),
        descent.converged.reshape(n_frames, n_starts),
    )


def _arrays_facing_away(measurements: list[PairMeasurement], positions: Array) -> Array:
    """Count the receive arrays that each of `positions` (..., 2) lies behind."""
    count = np.zeros(positions.shape[:-1], int)
    for pair, values, _ in measurements:
        if values.shape[1] > 2:
            broadside = [np.cos(pair.broadside), np.sin(pair.broadside)]
            count += (positions - pair.rx) @ broadside < 0
    return count


def _expand(measurements: list[PairMeasurement], frames: Array, states: Array) -> _ChiSquareModel:
    """Expand χ² about each of `states` (count, 4 or 5), in its frame among `frames` (count,)."""
    terms = []
    for pair, values, weights in measurements:
        predicted, jacobian = measure(pair, states)
        # With the residual as a first column beside the Jacobian, one product gives all three results.
        augmented = np.concatenate([(values[frames] - predicted)[..., None], jacobian], axis=2)
        terms.append(augmented.swapaxes(1, 2) @ weights[frames] @ augmented)
    total = np.sum(terms, axis=0)
    return _ChiSquareModel(total[:, 0, 0], total[:, 1:, 0], total[:, 1:, 1:])


def _starts(measurements: list[PairMeasurement], n_unknowns: int) -> Array:
    """Return starting positions (frames, starts, 2) on the ellipses of each frame's two best delays.

    An unknown clock may have moved those ellipses, so two circles about the nodes are then added. Points in
    the plane are complex numbers here.
    """
    circle = np.exp(1j * _TURNS)
    ellipses = []
    nodes = []
    for pair, values, _ in measurements:
        tx = complex(*pair.tx)
        rx = complex(*pair.rx)
        nodes += [tx, rx]
        baseline = abs(rx - tx)
        # Noise can make a path shorter than the baseline, and no ellipse has such a path.
        path_length = np.maximum(values[:, :1] * pair.link.wave_speed + path_offset(pair), 1.001 * baseline)
        semi_major = path_length / 2
        semi_minor = np.sqrt(semi_major**2 - baseline**2 / 4)
        ellipse = semi_major * circle.real + 1j * semi_minor * circle.imag
        ellipses.append((tx + rx) / 2 + ellipse * np.exp(1j * np.angle(rx - tx)))
    delay_weights = np.array([measurement.weights[:, 0, 0] for measurement in measurements])
    best_pairs = np.argsort(-delay_weights, axis=0, kind="stable")[:2]
    rings = list(np.take_along_axis(np.array(ellipses), best_pairs[..., None], axis=0))
    if n_unknowns > _CLOCK:
        centre = np.mean(nodes)
        radius = np.abs(np.array(nodes) - centre).max()
        for factor in (0.5, 2):
            rings.append(np.broadcast_to(centre + factor * radius * circle, rings[0].shape))
    points = np.hstack(rings)
    return np.stack([points.real, points.imag], axis=-1)


class _LevenbergMarquardt(DampedNewton[_ChiSquareModel]):
    """A descent of χ² from each of many states. The damping is a `ridge` added to the scaled information.

    `frames`, `ridge` and `converged` cover all descents, and not only those that are still running.
    """

    def __init__(self, measurements: list[PairMeasurement], frames: Array, states: Array) -> None:
        super().__init__(states, _expand(measurements, frames, states))
        self.measurements = measurements
        self.frames = frames
        self.ridge = np.full(len(states), 1e-3)  # small beside 1, so the first step is nearly Gauss-Newton's
        self.converged = np.zeros(len(states), bool)

    def propose(self) -> tuple[Array, Array]:
        _, score, information = self.local
        scales = state_scales(information)
        scaled = information * scales[:, :, None] * scales[:, None]
        ridge = self.ridge[self.live, None, None] * np.eye(score.shape[1])
        step = scales * np.linalg.solve(scaled + ridge, (score * scales)[..., None])[..., 0]
        return step, ~self.converged[self.live]

    def attempt(self, step: Array) -> tuple[Array, _ChiSquareModel, Array]:
        self.converged[self.live] = (step * self.local.score).sum(axis=1) < _SETTLED
        states = self.point + step
        local = _expand(self.measurements, self.frames[self.live], states)
        better = local.chi_square < self.local.chi_square
        # The least ridge keeps the matrix invertible where a part of the state cannot be identified.
        self.ridge[self.live] = np.maximum(self.ridge[self.live] * np.where(better, 0.2, 10), 1e-12)
        return states, local, better


def _clock_at(measurements: list[PairMeasurement], positions: Array) -> Array:
    """Return the clock offset that best fits the delays, for targets at `positions` (frames, count, 2)."""
    states = np.pad(positions, [(0, 0), (0, 0), (0, 2)])
    weighted_sum = np.zeros(positions.shape[:2])
    total_weight = np.zeros((len(positions), 1))
    for pair, values, weights in measurements:
        if pair.tx != pair.rx:
            predicted, _ = measure(pair, states)
            weighted_sum += weights[:, :1, 0] * (values[:, :1] - predicted[..., 0])
            total_weight += weights[:, :1, 0]
    return weighted_sum / np.where(total_weight > 0, total_weight, 1)


def _less_clock(measurements: list[PairMeasurement], clock: Array) -> list[PairMeasurement]:
    """Take each frame's `clock` offset off the delays of the bistatic pairs."""
    shifted = []
    for pair, values, weights in measurements:
        values = values.copy()
        if pair.tx != pair.rx:
            values[:, 0] -= clock * (weights[:, 0, 0] > 0)
        shifted.append(PairMeasurement(pair, values, weights))
    return shifted
