"""Interpolation in delay, checked against exact values.

A map needs the bound at thousands of places, and computing each would be slow. The costly part usually
depends on little else but the delay, so it is interpolated linearly in delay. Each line is checked at further
places, and an interval where the check fails is halved. In the worst case every place is computed exactly.
"""

from collections.abc import Callable
from functools import lru_cache

import numpy as np

from bounds._fisher.inverse import SINGULAR
from waveforms._core import Array, batches, tracked

_TOLERANCE = 0.005  # of the information in any direction, and so half of that in a root bound
FEW_PLACES = 6  # the ends of a line, and the places between them at which it is checked
_KEPT = 256  # exact values that are remembered, which covers the checks of every interval still to do
_BATCH = 2**20  # interpolated values that are held at once


def agree(guessed: Array, exact: Array, slack: float = 0.0) -> bool:
    """Return whether (1 − tolerance)·exact ≤ guessed ≤ (1 + tolerance)·exact, as quadratic forms."""
    tolerance = _TOLERANCE + slack
    margins = np.linalg.eigvalsh([tolerance * exact + sign * (guessed - exact) for sign in (1, -1)])
    return bool(np.all(margins.min(axis=(0, -1)) >= -SINGULAR * np.abs(exact).max(axis=(-2, -1))))


def interpolated(
    evaluate: Callable[[int], Array],
    delays: Array,
    finish: Callable[[Array, Array], Array] = lambda _, values: values,
    is_close: Callable[[Array, Array], bool] = agree,
) -> Array:
    """Approximate a result at each index of `delays`, by straight lines over runs of rising delay.

    Parameters
    ----------
    evaluate : callable
        Gives the costly part at one index.
    delays : ndarray, shape (count,)
        The delay of each index.
    finish : callable
        Turns some indices and their costly parts into their results.
    is_close : callable
        Says whether some guessed results are close enough to the exact ones. If not, their run is halved.
    """
    evaluate = lru_cache(_KEPT)(evaluate)
    order = np.argsort(delays, kind="stable")
    runs = [order]
    results = []
    n_done = 0
    # The runs are finished in order of delay, so this loop shows the progress.
    for wanted in tracked(range(len(order)), "position"):
        while n_done <= wanted:
            run = runs.pop()
            values = _on_line(run, delays[run], evaluate, finish, is_close)
            if values is None:
                runs += [run[len(run) // 2 :], run[: len(run) // 2]]
            else:
                results.append(values)
                n_done += len(run)
    return np.concatenate(results)[np.argsort(order)]


def _on_line(
    run: Array,
    delays: Array,
    evaluate: Callable[[int], Array],
    finish: Callable[[Array, Array], Array],
    is_close: Callable[[Array, Array], bool],
) -> Array | None:
    """Return the results at the indices `run` from one straight line, or None if that is not close enough."""
    checked = np.unique(np.linspace(0, len(run) - 1, FEW_PLACES).round().astype(int))
    exact = np.array([evaluate(k) for k in run[checked].tolist()])
    if len(checked) == len(run):
        return finish(run, exact)
    fractions = (delays - delays[0]) / (np.ptp(delays) or 1)

    def line(rows: Array | slice) -> Array:
        return exact[0] + np.multiply.outer(fractions[rows], exact[-1] - exact[0])

    guessed_then_exact = finish(np.tile(run[checked], 2), np.concatenate([line(checked), exact]))
    guessed_results, exact_results = np.split(guessed_then_exact, 2)
    if not is_close(guessed_results, exact_results):
        return None
    parts = batches(len(run), exact[0].size, _BATCH)
    results = np.concatenate([finish(run[part], line(part)) for part in parts])
    results[checked] = exact_results
    return results
