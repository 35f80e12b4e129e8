"""Which estimate belongs to which target."""

from typing import NamedTuple

import numpy as np

from estimators import Estimate
from waveforms._core import Array


class Score(NamedTuple):
    """One estimator's outcome in each trial.

    `errors` is (trials, K, 2), in seconds and hertz: infinite where a target got no finite estimate,
    and NaN where a detector missed it.
    """

    errors: Array
    converged: Array
    false_alarm: Array


def score(estimate: Estimate, truth: Array, cell: Array) -> Score:
    """Pair estimates with `truth` (trials, K, 2) by least total squared distance in `cell`s.

    A detection counts as a hit within one cell of its target, and otherwise as a false alarm.
    """
    trials = len(truth)
    found = np.stack([estimate.delay, estimate.doppler], axis=-1).reshape(trials, -1, len(cell))
    detecting = estimate.detected is not None
    claimed = np.reshape(estimate.detected, (trials, -1)) if detecting else np.ones(found.shape[:2], bool)
    finite = np.isfinite(found).all(axis=2)
    converged = ((np.reshape(estimate.converged, (trials, -1)) & finite) | ~claimed).all(axis=1)
    offsets = np.where((claimed & finite)[:, None, :, None], found[:, None] - truth[:, :, None], np.inf)
    errors = np.full(truth.shape, np.inf)
    if offsets.shape[1:3] == (1, 1):
        errors = offsets[:, :, 0]
    elif offsets.size:
        from scipy.optimize import linear_sum_assignment  # slow to import, and one target needs none

        distances = np.minimum(np.abs(offsets) / cell, 1e5)
        costs = (distances**2).sum(axis=-1)
        if detecting:  # as many hits as possible first, so that a far false alarm cannot displace one
            costs[distances.max(axis=-1) > 1] = 1e3
        for trial, cost in enumerate(costs):
            targets, slots = linear_sum_assignment(cost)
            errors[trial, targets] = offsets[trial, targets, slots]
    if not detecting:
        return Score(errors, converged, np.zeros(trials, bool))
    hit = (np.abs(errors) <= cell).all(axis=2)
    return Score(np.where(hit[..., None], errors, np.nan), converged, claimed.sum(axis=1) > hit.sum(axis=1))
