"""Pairs of targets a given step apart, spread over a window, and how alike their echoes are.

The error probability of a test between two echoes depends only on their energy and on their *loss*,
1 − |correlation|². Both vary with the frame and with where the pair lies in the window, and the bound needs
their average effect. So each frame gets one point of the window, from a sequence that covers it evenly.
Steps and coordinates are in working units, and D is the number of coordinates.
"""

from typing import NamedTuple

import numpy as np

from waveforms._core import Array, LinkModel, batches, energy, tracked

TINY = 1e-4  # cells; nearer than this, the echoes' derivatives are more exact than their difference
BLIND = 1e-12  # loss over a cell squared, under which a direction cannot be identified
LEAST_ENERGY = 1e-100  # stands for an energy of 0 in a division
GOLDEN_SECTION = 0.381966  # a fraction far from every simple ratio, and so from any point of symmetry
_STRIDES = (0.618034, 0.414214, 0.732051)  # fractional parts of irrationals, whose multiples spread evenly
_EVEN_FRACTIONS = (np.arange(64) + 0.5) / 64  # the midpoint rule, for the mean of a weight over the window
_ALONG_STEP = np.linspace(0, 1, 9)  # where a coordinate's slope is sampled between the two targets
_MIDDLE = len(_ALONG_STEP) // 2


class Similarity(NamedTuple):
    """The mean `energy` of two echoes, and their `loss`, 1 − |correlation|². Each is (steps, frames)."""

    energy: Array
    loss: Array


def energy_and_curvature(grams: Array) -> tuple[Array, Array]:
    """Return each echo's energy and its `Echoes.metric` (frames, D, D), from its Gram matrix."""
    echo_energy = np.maximum(grams[:, :1, :1].real, LEAST_ENERGY)
    across_echo = grams[:, 1:, 1:] - grams[:, 1:, :1] * grams[:, :1, 1:] / echo_energy
    return echo_energy[:, 0, 0], (across_echo / echo_energy).real


class Pairs:
    """Pairs of targets in the window `box` (2, D), with one pair for each flat frame of `sent`.

    Steps between the two targets are shaped (steps, D).

    Attributes
    ----------
    width : ndarray, shape (D,)
        The window's width in each coordinate.
    free : ndarray of bool, shape (D,)
        The coordinates that are not known.
    fractions : ndarray, shape (frames, D)
        Where each frame's pair lies, from 0 to 1 of the room that its step leaves in the window.
    energy : ndarray, shape (frames,)
        The energy of each frame's echo.
    curvature : ndarray, shape (frames, D, D)
        The quadratic form that gives the loss of a small step.
    """

    def __init__(self, model: LinkModel, sent: Array, box: Array) -> None:
        self.model = model
        self.sent = sent
        self.box = box
        self.width = box[1] - box[0]
        self.free = self.width > 0
        self.echoes = model.echoes(sent)
        frames = np.arange(len(sent))[:, None]
        delay_fractions = (frames + GOLDEN_SECTION) / len(sent)
        other_fractions = (frames * np.resize(_STRIDES, len(self.width) - 1) + 0.5) % 1
        self.fractions = np.hstack([delay_fractions, other_fractions])
        coords = box[0] + self.fractions * self.width
        grams = [
            self.echoes.take(batch).gram(coords[batch, None]) for batch in batches(len(sent), model.size)
        ]
        self.energy, self.curvature = energy_and_curvature(np.concatenate(grams))

    def solve(self, curvature: Array, gradient: Array, movable: Array) -> Array:
        """Return curvature⁻¹·gradient in the `movable` coordinates, with no move in a blind direction."""
        scale = self.model.units.cell * movable
        values, vectors = np.linalg.eigh(curvature * scale[..., None] * scale[..., None, :])
        projections = np.einsum("...ij,...i->...j", vectors, gradient * scale)
        moves = projections / np.where(values > BLIND, values, np.inf)
        return np.einsum("...ij,...j->...i", vectors, moves) * scale

    def ridge(self, axis: int) -> Array:
        """Return the step (D,) of 1 along `axis` that keeps to the top of the main lobe."""
        mean_curvature = np.average(self.curvature, axis=0, weights=self.energy)
        unit_step = np.eye(len(self.width))[axis]
        return unit_step - self.solve(mean_curvature, mean_curvature[axis], self.free & (unit_step == 0))

    def small_step_loss(self, steps: Array) -> Array:
        """Return the loss (steps, frames) of `steps` that are small enough for it to be quadratic."""
        loss = np.einsum("si,fij,sj->sf", steps, self.curvature, steps)
        squared_cells = ((steps / self.model.units.cell) ** 2).sum(axis=1, keepdims=True)
        return np.where(loss > BLIND * squared_cells, loss, 0)

    def first_targets(self, steps: Array, frames: Array) -> Array:
        """Return the first target of each pair, for one step in each of `frames`. Both lie in the window."""
        return self.box[0] + np.maximum(-steps, 0) + self.fractions[frames] * (self.width - np.abs(steps))

    def compare(self, steps: Array) -> Similarity:
        """Compare the two echoes of every frame's pair, at each of `steps`."""
        n_frames = len(self.sent)
        energies = np.tile(self.energy, (len(steps), 1))
        losses = self.small_step_loss(steps)
        far = np.flatnonzero((np.abs(steps) > TINY * self.model.units.cell).any(axis=1))
        for batch in tracked(batches(len(far) * n_frames, self.model.size, 2**15), "Ziv-Zakai"):
            # A batch holds few frames, each at many steps, so that a channel can prepare each frame once.
            frames, among_far = np.divmod(np.arange(batch.start, batch.stop), len(far))
            rows = far[among_far]
            echoes = self.echoes.take(frames)
            coords = self.first_targets(steps[rows], frames)
            first = echoes.echo(*coords.T)
            second = echoes.echo(*(coords + steps[rows]).T)
            first_energy = np.maximum(energy(first), LEAST_ENERGY)
            second_energy = np.maximum(energy(second), LEAST_ENERGY)
            # The part of one echo across the other gives the loss without cancellation, even if it is tiny.
            projection = np.einsum("fn,fn->f", first.conj(), second) / first_energy
            across = second - first * projection[:, None]
            loss = np.minimum(energy(across) / second_energy, 1)
            energies[rows, frames] = (first_energy + second_energy) / 2
            losses[rows, frames] = np.where(loss > BLIND * TINY**2, loss, 0)
        return Similarity(energies, losses)

    def weights(self, steps: Array, axis: int, *, filled: bool = True) -> Array:
        """Return the weight (steps, frames) of each pair in the squared SI error along `axis`.

        That is the share of the prior that holds both targets, times the squared SI size of a working
        unit. The prior is uniform in SI, so where the two are not proportional both vary with the place,
        and weights whose valleys are to be `filled` must be smaller.
        """
        weights = np.ones((len(steps), len(self.sent)))
        for k in np.flatnonzero(self.free).tolist():
            lengths = np.abs(steps[:, k, None])
            at_frames = self._density(k, lengths, self.fractions[:, k], k == axis, filled)
            # The frames may be few, so their mean is corrected to that over the whole window.
            over_window = self._density(k, lengths, _EVEN_FRACTIONS, k == axis, filled)
            weights *= at_frames * (over_window.mean(axis=1) / at_frames.mean(axis=1))[:, None]
            weights *= self.width[k] - lengths
        return weights

    def _density(self, k: int, lengths: Array, fractions: Array, bounded: bool, filled: bool) -> Array:
        """Return coordinate k's factor of `weights`, per working unit of room, shaped (steps, fractions).

        `lengths` (steps, 1) are those of the steps in this coordinate. `bounded` says whether it is the one
        whose error is being bounded. A slope is the SI size of a working unit.
        """
        coordinate = self.model.coordinates[k]
        first = self.box[0, k] + fractions * (self.width[k] - lengths)
        slopes = np.minimum(coordinate.slope(first + lengths * _ALONG_STEP[:, None, None]), 1e30)
        si_width = np.ptp(coordinate.si(self.box[:, k])) or self.width[k] * slopes.min()
        if bounded and not filled:  # the pair's own distance in SI, and the prior's density at both ends
            chord = (coordinate.si(first + lengths) - coordinate.si(first)) / np.maximum(lengths, 1e-9)
            return slopes[0] * slopes[-1] * np.where(lengths > 1e-9, chord, slopes[_MIDDLE]) / si_width
        from_first = slopes[0]
        from_second = slopes[-1]
        if bounded:
            # An error as far as the pair's middle is at least that step at the least slope on the way.
            from_first = from_first * slopes[: _MIDDLE + 1].min(axis=0) ** 2
            from_second = from_second * slopes[_MIDDLE:].min(axis=0) ** 2
        return np.minimum(from_first, from_second) / si_width
