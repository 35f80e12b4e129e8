"""Which estimate belongs to which target.

An estimator returns its targets in no particular order, so they are paired with the true ones before errors
are taken. Distances are in resolution cells. A target keeps an estimate that is unmistakably its own. The
rest are paired by solving an assignment problem for the least total squared distance. Beyond one cell the
distance is capped, as in the optimal subpattern assignment (OSPA) metric, so that an outlier cannot change
the pairing of a good estimate.
"""

from itertools import groupby
from typing import NamedTuple

import numpy as np

from scenarios._study.estimating import Estimates
from waveforms._core import Array, LinkModel, SearchWindow, batches

ONE_CELL = 1 + 1e-9  # the largest offset of a hit, with room for rounding
_FAR = 1e4  # cells; offsets are clipped here, so that their squares stay finite
_ON_EDGE = 1e-6  # cells from the window's edge, within which an estimate counts as on it
_UNMISTAKABLE = 1 / 3  # of the way to the nearest other target
_DETECTOR_MISS_COST = 1e3  # far above the cost of any hit, so that a detector gets as many hits as it can
_MISS_DISTANCE_WEIGHT = 1e-11  # so small that distance ranks the misses only among themselves


class Outcome(NamedTuple):
    """One estimator's outcome in each trial.

    Attributes
    ----------
    errors : ndarray, shape (trials, K, D)
        The errors in SI. They are infinite where a target got no finite estimate, and NaN where a detector
        missed it. An estimate in the far field has an infinite error in its distance alone.
    hit : ndarray of bool, shape (trials, K)
        Whether the target's estimate is within one cell of it in every coordinate.
    converged : ndarray of bool, shape (trials,)
        Whether all the trial's estimates are finite and converged.
    false_alarm : ndarray of bool, shape (trials,)
        Whether the trial has a detection that is no target's hit.
    edges : ndarray, shape (trials, K, D)
        1 where the estimate lies on the window's edge and 0 elsewhere, or NaN if the estimator does not say.
    """

    errors: Array
    hit: Array
    converged: Array
    false_alarm: Array
    edges: Array


def pair(
    estimates: Estimates,
    truth: Array,
    model: LinkModel,
    window: SearchWindow | None = None,
    cell: Array | None = None,
) -> Outcome:
    """Pair the `estimates` with the places `truth`, which are in SI and shaped (trials or 1, K, D).

    `cell` is the signal's resolution cell in working units. By default it is the model's.
    """
    usable = estimates.usable
    scale = 1 if cell is None else model.units.cell / cell
    centres = model.units.to_cells(truth) * scale
    # The offsets are in cells, and shaped (trials, K, slots, D).
    with np.errstate(over="ignore"):
        offsets = np.abs(model.units.to_cells(estimates.places)[:, None] * scale - centres[:, :, None])
    offsets = np.where(usable[:, None, :, None], np.minimum(offsets, _FAR), _FAR + 1)
    near = offsets.max(axis=3) <= ONE_CELL

    slots = _assign((offsets**2).sum(axis=3), near, centres, estimates.detecting)
    assigned = slots >= 0
    chosen = (np.arange(len(slots))[:, None], slots)
    places = estimates.places[chosen]
    hit = assigned & np.take_along_axis(near, slots[..., None], axis=2)[..., 0]
    if estimates.detecting:
        paired = hit
        unpaired_error = np.nan
    else:
        paired = assigned & usable[chosen]
        unpaired_error = np.inf

    edges = np.full(places.shape, np.nan if estimates.at_edge is None else 0.0)
    if estimates.at_edge is not None:
        flagged = estimates.at_edge[chosen] & paired
        if flagged.any():
            edges[flagged] = _on_edge(places[flagged], model, window)
    return Outcome(
        errors=np.where(paired[..., None], places - truth, unpaired_error),
        hit=hit,
        converged=((estimates.converged & usable) | ~estimates.claimed).min(axis=1),
        false_alarm=(estimates.claimed.sum(axis=1) > hit.sum(axis=1)) & estimates.detecting,
        edges=edges,
    )


def pair_by_snr(
    by_snr: list[Estimates], truth: Array, model: LinkModel, window: SearchWindow | None, cell: Array
) -> Outcome:
    """Do `pair` at each SNR, and return arrays with a first axis of SNRs.

    The SNRs whose estimates have one layout are paired together, as if they were further trials.
    """
    n_trials = len(by_snr[0].places)
    truth = np.broadcast_to(truth, (n_trials, *truth.shape[1:]))
    outcomes = []
    for (n_slots, *_), group in groupby(by_snr, lambda estimates: estimates.layout):
        alike = list(group)
        for part in batches(len(alike), truth.size * n_slots):
            repeated_truth = np.concatenate([truth] * len(alike[part]))
            outcomes.append(pair(Estimates.concatenate(alike[part]), repeated_truth, model, window, cell))
    joined = map(np.concatenate, zip(*outcomes, strict=True))
    return Outcome(*(values.reshape(len(by_snr), n_trials, *values.shape[1:]) for values in joined))


def _on_edge(places: Array, model: LinkModel, window: SearchWindow | None) -> Array:
    """Mark the coordinates in which `places` lie on the window's edge, or all of them if none is known to."""
    on_edge = np.empty(places.shape, bool)
    for axis, coordinate in enumerate(model.coordinates):  # one by one, since only then is a window a box
        limits = getattr(window, coordinate.name, None) or (np.nan, np.nan)
        low, high = coordinate.working(np.array(limits, float)) / coordinate.cell
        cells = coordinate.working(places[..., axis]) / coordinate.cell
        on_edge[..., axis] = (np.minimum(cells - low, high - cells) < _ON_EDGE) & (high > low)
    return on_edge | ~on_edge.any(axis=-1, keepdims=True)


def _assign(squares: Array, near: Array, centres: Array, detecting: bool) -> Array:
    """Return each target's slot, or −1 if it has none, shaped (trials, K).

    `squares` holds the squared distances in cells, and `near` marks the possible hits. Both are shaped
    (trials, K, slots). `centres` holds the targets' coordinates in cells, shaped (trials or 1, K, D).
    """
    _, n_targets, n_slots = squares.shape
    slots = squares.argmin(axis=2)
    if n_targets == 0 or n_targets == n_slots == 1:
        return slots
    nearest = slots[..., None] == np.arange(n_slots)
    squared_separations = ((centres[:, None] - centres[:, :, None]) ** 2).sum(axis=3)
    squared_separations += np.diag(np.full(n_targets, np.inf))  # a target is not its own neighbour
    to_neighbour = squared_separations.min(axis=2, keepdims=True)
    unmistakable = nearest & near & (squares < _UNMISTAKABLE**2 * to_neighbour)
    undecided = np.flatnonzero(~unmistakable.any(axis=2).all(axis=1))
    if len(undecided):
        from scipy.optimize import linear_sum_assignment  # slow to import, and clear scenes need none

        n_coordinates = centres.shape[2]  # also the largest squared distance of a hit
        miss_cost = _DETECTOR_MISS_COST if detecting else n_coordinates
        costs = np.where(near, squares, miss_cost + _MISS_DISTANCE_WEIGHT * squares)
        settled = unmistakable.any(axis=1, keepdims=True) | unmistakable.any(axis=2, keepdims=True)
        costs[settled & ~unmistakable] = np.inf
        slots[undecided] = -1
        for trial in undecided:
            targets, their_slots = linear_sum_assignment(costs[trial])
            slots[trial, targets] = their_slots
    return slots
