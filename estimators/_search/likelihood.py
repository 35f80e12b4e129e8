"""The function that maximum likelihood climbs when the symbols are known, with its derivatives.

The echoes are linear in their gains, so the gains are solved for by least squares. What remains to maximise
is the energy that the K echoes explain (Kay 1993), and the search climbs its logarithm. For one target that
is log(|aᴴy|²/‖a‖²). The division matters: in the band-limited and chirp channels the echo's energy depends on
the target, and leaving it out biases the estimate.

For one target in a channel with cheap second derivatives, the curvature is exact. Otherwise it is the
Gauss-Newton approximation, which needs only first derivatives.
"""

import numpy as np

from estimators._search.mixture import as_slice
from estimators._search.newton import Local, Objective
from waveforms._core import Array, CorrelationTable, Echoes, Normal, batches, power

_SILENCE = 1e-100  # less explained energy counts as none, which keeps logarithms and solutions finite
_NO_ECHO = 1e-12  # an echo of unit-energy symbols with less energy than this has missed the receiver


def objective(
    echoes: Echoes, observed: Array, cell: Array, n_targets: int = 1, slack: float = 0.0
) -> Objective:
    """Return the log of the energy that `n_targets` echoes explain of the frames `observed` (frames, size).

    Its points hold the targets' coordinates one after the other, in units of `cell`. `slack` is as for
    `Objective`.
    """
    expand = echoes.expander(observed) if n_targets == 1 else None

    def evaluate(frames: Array, points: Array) -> Local:
        coords = points.reshape(len(points), n_targets, -1) * cell
        expansions = []
        for part in batches(len(frames), observed[0].nbytes * n_targets, 2**20):
            index = as_slice(frames[part])
            if expand is None:
                normal = echoes.take(index).normal(coords[part], observed[index])
                expansions.append(_gauss_newton(normal, n_targets))
            else:
                expansions.append(_second_order(*expand(index, *coords[part, 0].T)))
        return _join_in_cells(expansions, np.tile(cell, n_targets))

    return Objective(evaluate, exact=expand is not None, slack=slack)


def table_objective(table: CorrelationTable, table_frames: Array, weights: Array, cell: Array) -> Objective:
    """Return the `objective` of one target, interpolated from a correlation table.

    Row i of the objective is the sum of the inputs of the table's frame `table_frames[i]` under `weights[i]`.
    """

    def evaluate(rows: Array, points: Array) -> Local:
        expansions = []
        for part in batches(len(rows), 1, 2048):
            delays, dopplers = (points[part] * cell).T
            expansion = table.expand(table_frames[rows[part]], weights[rows[part]], delays, dopplers)
            expansions.append(_second_order(*expansion))
        return _join_in_cells(expansions, cell)

    precision = CorrelationTable.PRECISION
    return Objective(evaluate, exact=True, enough=precision / 10, rounding=20 * precision)


def fit_gains(echoes: Echoes, observed: Array, coords: Array) -> tuple[Array, Array]:
    """Fit the gains of targets at `coords` (frames, K, D) to `observed` (frames, size) by least squares.

    Returns the gains, shaped (frames, K), and the targets' echoes at gain 1, shaped (frames, K, size).
    """
    by_target = [echoes.echo(*coord.T) for coord in coords.swapaxes(0, 1)]
    # Stacking would copy a single echo for nothing.
    unit_echoes = by_target[0][:, None] if len(by_target) == 1 else np.stack(by_target, axis=1)
    conjugate = unit_echoes.conj()
    gains = _solve_gram(conjugate @ unit_echoes.swapaxes(1, 2), conjugate @ observed[..., None])
    return gains[..., 0], unit_echoes


def _join_in_cells(expansions: list[Local], cell: Array) -> Local:
    """Concatenate `expansions` in working units, and convert their derivatives to cells."""
    value, gradient, curvature = map(np.concatenate, zip(*expansions, strict=True))
    return Local(value, gradient * cell, curvature * np.outer(cell, cell))


def _second_order(product: Array, energy: Array) -> Local:
    """Expand log(|c|²/E) exactly in delay and Doppler, from the `Expansion` of c = aᴴy and E = ‖a‖²."""
    squared_product = power(product[:, 0, 0])
    has_echo = (squared_product > _SILENCE) & (energy[:, 0] > _NO_ECHO)
    # Dividing by infinity makes every derivative zero where there is no echo.
    echo_energy = np.where(has_echo, energy[:, 0], np.inf)
    relative = product / np.where(has_echo, product[:, 0, 0], np.inf)[:, None, None]

    # These are the derivatives of c over c, and those of E with respect to delay over E.
    by_delay = relative[:, 1, 0]
    by_doppler = relative[:, 0, 1]
    energy_slope = energy[:, 1] / echo_energy
    energy_bend = energy[:, 2] / echo_energy

    gradient = np.stack([2 * by_delay.real - energy_slope, 2 * by_doppler.real], axis=1)
    curvature = np.empty((len(relative), 2, 2))
    curvature[:, 0, 0] = 2 * (by_delay**2 - relative[:, 2, 0]).real + energy_bend - energy_slope**2
    curvature[:, 1, 1] = 2 * (by_doppler**2 - relative[:, 0, 2]).real
    curvature[:, 0, 1] = curvature[:, 1, 0] = 2 * (by_delay * by_doppler - relative[:, 1, 1]).real
    return Local(_log(squared_product / echo_energy), gradient, curvature)


def _gauss_newton(normal: Normal, n_targets: int) -> Local:
    """Expand the log of the explained energy by variable projection, from the normal equations.

    Let D hold each echo's derivatives times its gain, let P⊥ project out the echoes, and let r = P⊥y be the
    residual. The explained energy has the gradient 2·Re(Dᴴr) and about the curvature 2·Re(DᴴP⊥D).
    """
    gram = normal.gram
    products = normal.products[..., None]
    # Each target has a row for its echo, and then one for each derivative.
    rows_per_target = gram.shape[1] // n_targets
    echo_rows = np.arange(n_targets) * rows_per_target
    derivative_rows = np.flatnonzero(np.arange(n_targets * rows_per_target) % rows_per_target)

    # One solve fits the echoes both to y, which gives the gains, and to each derivative.
    cross = gram[:, echo_rows[:, None], derivative_rows]
    right_sides = np.concatenate([products[:, echo_rows], cross], axis=2)
    solved = _solve_gram(gram[:, echo_rows[:, None], echo_rows], right_sides)
    gains = solved[..., :1]
    explained = (products[:, echo_rows].conj() * gains).real.sum(axis=(1, 2))

    cross_adjoint = cross.conj().swapaxes(1, 2)
    row_gains = np.repeat(gains[..., 0], rows_per_target - 1, axis=1)
    residual_products = (products[:, derivative_rows] - cross_adjoint @ gains)[..., 0]
    gradient = (row_gains.conj() * residual_products).real
    projected = gram[:, derivative_rows[:, None], derivative_rows] - cross_adjoint @ solved[..., 1:]
    curvature = (row_gains.conj()[:, :, None] * projected * row_gains[:, None]).real

    # The logarithm divides both by the explained energy.
    factor = np.divide(2, explained, out=np.zeros(len(gram)), where=explained > _SILENCE)
    return Local(_log(explained), gradient * factor[:, None], curvature * factor[:, None, None])


def _log(energies: Array) -> Array:
    """Return the logarithm, which is −∞ for silence."""
    return np.log(energies, out=np.full(len(energies), -np.inf), where=energies > _SILENCE)


def _solve_gram(gram: Array, right_sides: Array) -> Array:
    """Solve with the Gram matrices (frames, K, K) of echoes. A tiny ridge allows two echoes to coincide."""
    if gram.shape[1] == 1:
        return right_sides / np.where(gram.real > _NO_ECHO, gram.real, np.inf)
    ridge = 1e-14 * np.einsum("fii->f", gram).real + _SILENCE
    return np.linalg.solve(gram + ridge[:, None, None] * np.eye(gram.shape[1]), right_sides)
