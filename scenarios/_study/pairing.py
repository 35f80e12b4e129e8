"""Which estimate belongs to which target."""

from typing import NamedTuple

import numpy as np

from scenarios._study.estimating import Estimates
from waveforms._core import Array, LinkModel, SearchWindow

ONE_CELL = 1 + 1e-9
_FAR, _ON_EDGE = 1e4, 1e-6  # cells
_UNMISTAKABLE = 1 / 3  # of the way to the nearest other target


class Outcome(NamedTuple):
    """One estimator's outcome in each trial.

    Attributes
    ----------
    errors : in SI, (trials, K, D). Infinite where a target got no finite estimate, and NaN where a
        detector missed it.
    hit : whether the target's estimate is within one cell of it in every coordinate, (trials, K).
    converged, false_alarm : (trials,).
    edges : the number of trials whose estimate lay on the window's edge, (K, D); NaN if that is not told.
    """

    errors: Array
    hit: Array
    converged: Array
    false_alarm: Array
    edges: Array


def pair(
    found: Estimates,
    truth: Array,
    model: LinkModel,
    window: SearchWindow | None = None,
    cell: Array | None = None,
) -> Outcome:
    """Pair the estimates with the places `truth` (trials or 1, K, D).

    A detection that is not some target's hit is a false alarm. `cell` is the signal's, if not the model's.
    """
    usable, scale = found.usable, 1 if cell is None else model.units.cell / cell
    centres = model.units.to_cells(truth) * scale
    with np.errstate(over="ignore"):
        offsets = np.abs(model.units.to_cells(found.places)[:, None] * scale - centres[:, :, None])
    offsets = np.where(usable[:, None, :, None], np.minimum(offsets, _FAR), _FAR + 1)
    near = offsets.max(axis=3) <= ONE_CELL
    slots = _assign((offsets**2).sum(axis=3), near, centres, found.detecting)
    chosen = np.arange(len(slots))[:, None], slots
    hit = (slots >= 0) & np.take_along_axis(near, slots[..., None], axis=2)[..., 0]
    paired = hit if found.detecting else (slots >= 0) & usable[chosen]
    edges = np.full(truth.shape[1:], np.nan)
    if found.at_edge is not None:
        flagged = (found.at_edge[chosen] & paired)[..., None]
        edges = (flagged & _on_side(found.places[chosen], model, window)).sum(axis=0, dtype=float)
    return Outcome(
        np.where(paired[..., None], found.places[chosen] - truth, np.nan if found.detecting else np.inf),
        hit,
        ((found.converged & usable) | ~found.claimed).min(axis=1),
        (found.claimed.sum(axis=1) > hit.sum(axis=1)) & found.detecting,
        edges,
    )


def _on_side(places: Array, model: LinkModel, window: SearchWindow | None) -> Array:
    """The coordinates in which `places` lie on the window's edge; all of them, where it does not say."""
    sides = [getattr(window, name, None) or (np.nan, np.nan) for name in model.names]
    low, high = model.units.to_cells(np.array(sides, float).T)
    cells = model.units.to_cells(places)
    on = (np.minimum(cells - low, high - cells) < _ON_EDGE) & (high > low)
    return on | ~on.any(axis=-1, keepdims=True)


def _assign(squares: Array, near: Array, centres: Array, detecting: bool) -> Array:
    """Each target's slot, or −1, from squared distances (trials, K, slots) in cells.

    A target keeps an estimate that is unmistakably its own. The rest go by least total squared
    distance, capped beyond one cell as in the OSPA metric, so that no far estimate decides a near one.
    """
    slots, count = squares.argmin(axis=2), squares.shape[1]
    if not count or squares.shape[1:] == (1, 1):
        return slots
    nearest = slots[..., None] == np.arange(squares.shape[2])
    apart = ((centres[:, None] - centres[:, :, None]) ** 2).sum(axis=3) + np.diag(np.full(count, np.inf))
    own = nearest & near & (squares < _UNMISTAKABLE**2 * apart.min(axis=2, keepdims=True))
    undecided = np.flatnonzero(~own.any(axis=2).all(axis=1))
    if len(undecided):
        from scipy.optimize import linear_sum_assignment  # slow to import, and clear scenes need none

        # A detector gets as many hits as it can. Misses still rank by distance, but only among themselves.
        costs = np.where(near, squares, (1e3 if detecting else centres.shape[2]) + 1e-11 * squares)
        costs[~own & (own.any(axis=1, keepdims=True) | own.any(axis=2, keepdims=True))] = np.inf
        slots[undecided] = -1
        for trial in undecided:
            targets, taken = linear_sum_assignment(costs[trial])
            slots[trial, targets] = taken
    return slots
