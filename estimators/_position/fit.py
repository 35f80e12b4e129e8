"""The weighted least-squares fit of a target's state to the coordinates that several pairs measure.

For Gaussian errors the maximum-likelihood state minimises χ² = Σ (z − h)ᵀ·C⁻¹·(z − h), where a pair measures
z with covariance C, and h is what the state predicts (Kay, 1993). χ² has several minima, because surfaces of
constant delay cross more than once. So Levenberg-Marquardt descends from many starts, and the minima that it
reaches are compared.
"""

from typing import NamedTuple

import numpy as np

from estimators._position.measurement import PairMeasurement
from estimators._position.starts import starting_positions
from waveforms._core import Array, DampedNewton, StateLayout, in_space, nodes_of, root_trace

_MAX_STEPS = 100  # a descent that needs more has not converged
_SETTLED = 1e-8  # a step that predicts a smaller fall of χ² is the last: it is 1e-4 standard deviations long
_PLAUSIBLE = 2 * np.log(1000)  # in χ²: a likelihood ratio of a thousand
_TIE_BREAK = 1e-3  # in χ²: a penalty so small that it only decides between mirror images
_LEAST_DISTANCE = 1e-9  # metres; it keeps χ² finite for a state on a receiver


class StateFit(NamedTuple):
    """The best `state` (frames, S) of each frame. The other fields are those of `Location`."""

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


def fit_states(measurements: list[PairMeasurement], layout: StateLayout, area: Array) -> StateFit:
    """Find each frame's best state, and any other place that fits about as well.

    A place outside the `area`, which holds the limits of each axis, counts only if none lies inside.
    """
    n_frames = len(measurements[0].values)
    # Take off the clock offsets that a target amid the nodes would need. Then the search is the same for any
    # true offsets, however large.
    centre = np.mean(
        [(measurement.pair.tx, measurement.pair.rx) for measurement in measurements], axis=(0, 1)
    )
    at_centre = _states_at(measurements, layout, np.tile(centre, (n_frames, 1, 1)))[:, 0]
    measurements = _less_clocks(measurements, layout, at_centre)
    states, chi_square, information, converged = _local_minima(measurements, layout)

    positions = states[..., layout.position]
    inside = np.all((positions >= area[:, 0]) & (positions <= area[:, 1]), axis=-1)
    eligible = inside | ~inside.any(axis=1, keepdims=True)
    costs = np.where(eligible, chi_square, np.inf)
    frames = np.arange(n_frames)
    underground = in_space(positions)[..., 2] < 0
    objections = _nodes_facing_away(measurements, positions) + underground
    winners = np.argmin(costs + _TIE_BREAK * objections, axis=1)
    best = (frames, winners)
    covariance = layout.covariance(information[best])

    # A rival is a minimum outside the best one's confidence region.
    unidentifiable = np.isinf(root_trace(covariance, layout.position))
    offsets = states - states[best][:, None]
    is_rival = np.einsum("fsi,fij,fsj->fs", offsets, information[best], offsets) > _PLAUSIBLE
    is_rival |= unidentifiable[:, None] & offsets[..., layout.position].any(axis=-1)
    rival_costs = np.where(is_rival, costs, np.inf)
    ambiguous = (rival_costs.min(axis=1) < costs[best] + _PLAUSIBLE) | unidentifiable
    alternative = np.where(ambiguous[:, None], positions[frames, rival_costs.argmin(axis=1)], positions[best])

    states[..., layout.clocks] += at_centre[:, None, layout.clocks]
    return StateFit(states[best], covariance, chi_square[best], ambiguous, alternative, converged[best])


def _local_minima(
    measurements: list[PairMeasurement], layout: StateLayout
) -> tuple[Array, Array, Array, Array]:
    """Descend from every start. Return the states reached, their χ² and information, and which converged.

    The leading axes of each are (frames, starts).
    """
    starts = _states_at(measurements, layout, starting_positions(measurements, layout))
    n_frames, n_starts, size = starts.shape
    frames = np.arange(n_frames).repeat(n_starts)
    descent = _LevenbergMarquardt(measurements, layout, frames, starts.reshape(-1, size))
    states = descent.run(_MAX_STEPS)
    chi_square, _, information = _expand(measurements, layout, frames, states)
    return (
        states.reshape(n_frames, n_starts, size),
        chi_square.reshape(n_frames, n_starts),
        information.reshape(n_frames, n_starts, size, size),
        descent.converged.reshape(n_frames, n_starts),
    )


def _nodes_facing_away(measurements: list[PairMeasurement], positions: Array) -> Array:
    """Count the arrays and the element patterns that each of `positions` (..., 2 or 3) lies behind."""
    count = np.zeros(positions.shape[:-1], int)
    for measurement in measurements:
        for node in nodes_of(measurement.pair):
            if node.is_directional:
                count += node.behind(node.sight(in_space(positions))[0])
    return count


def _expand(
    measurements: list[PairMeasurement], layout: StateLayout, frames: Array, states: Array
) -> _ChiSquareModel:
    """Expand χ² about each of `states` (count, S), in its frame among `frames` (count,)."""
    terms = []
    for pair, names, values, weights in measurements:
        predicted, jacobian = layout.measure(pair, states, names)
        residuals = values[frames] - predicted
        if "distance" in names:
            # An array measures 1/distance, so it is there that its errors are Gaussian. The weights are for
            # metres at the estimate.
            column = names.index("distance")
            ratios = values[frames, column] / np.maximum(predicted[:, column], _LEAST_DISTANCE)
            residuals[:, column] *= ratios
            jacobian[:, column] *= ratios[:, None] ** 2
        # With the residual as a first column beside the Jacobian, one product gives all three results.
        augmented = np.concatenate([residuals[..., None], jacobian], axis=2)
        terms.append(augmented.swapaxes(1, 2) @ weights[frames] @ augmented)
    total = sum(terms[1:], terms[0])
    return _ChiSquareModel(total[:, 0, 0], total[:, 1:, 0], total[:, 1:, 1:])


class _LevenbergMarquardt(DampedNewton[_ChiSquareModel]):
    """A descent of χ² from each of many states. The damping is a `ridge` added to the scaled information.

    `frames`, `ridge` and `converged` cover all descents, and not only those that are still running.
    """

    def __init__(
        self, measurements: list[PairMeasurement], layout: StateLayout, frames: Array, states: Array
    ) -> None:
        super().__init__(states, _expand(measurements, layout, frames, states))
        self.layout = layout
        self.measurements = measurements
        self.frames = frames
        self.ridge = np.full(len(states), 1e-3)  # small beside 1, so the first step is nearly Gauss-Newton's
        self.converged = np.zeros(len(states), bool)

    def propose(self) -> tuple[Array, Array]:
        _, score, information = self.local
        scales = self.layout.scales(information)
        scaled = information * scales[:, :, None] * scales[:, None]
        ridge = self.ridge[self.live, None, None] * np.eye(score.shape[1])
        step = scales * np.linalg.solve(scaled + ridge, (score * scales)[..., None])[..., 0]
        return step, ~self.converged[self.live]

    def attempt(self, step: Array) -> tuple[Array, _ChiSquareModel, Array]:
        self.converged[self.live] = (step * self.local.score).sum(axis=1) < _SETTLED
        states = self.point + step
        local = _expand(self.measurements, self.layout, self.frames[self.live], states)
        better = local.chi_square < self.local.chi_square
        # The least ridge keeps the matrix invertible where a part of the state cannot be identified.
        self.ridge[self.live] = np.maximum(self.ridge[self.live] * np.where(better, 0.2, 10), 1e-12)
        return states, local, better


def _states_at(measurements: list[PairMeasurement], layout: StateLayout, positions: Array) -> Array:
    """Return states at rest at `positions` (frames, count, 2 or 3), whose clocks fit the delays best."""
    states = np.zeros((*positions.shape[:2], layout.size))
    states[..., layout.position] = positions
    weighted_sums = np.zeros(states.shape)
    total_weights = np.zeros(states.shape)
    for pair, names, values, weights in measurements:
        clock = layout.clock_of(pair)
        if clock is not None:
            predicted, _ = layout.measure(pair, states, names)
            weighted_sums[..., clock] += weights[:, :1, 0] * (values[:, :1] - predicted[..., 0])
            total_weights[..., clock] += weights[:, :1, 0]
    return states + weighted_sums / np.where(total_weights > 0, total_weights, 1)


def _less_clocks(
    measurements: list[PairMeasurement], layout: StateLayout, states: Array
) -> list[PairMeasurement]:
    """Take the clock offsets in each frame's state, among `states` (frames, S), off the delays."""
    shifted = []
    for measurement in measurements:
        values = measurement.values.copy()
        clock = layout.clock_of(measurement.pair)
        if clock is not None:
            values[:, 0] -= states[:, clock] * (measurement.weights[:, 0, 0] > 0)
        shifted.append(measurement._replace(values=values))
    return shifted
