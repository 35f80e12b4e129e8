"""Pairs of targets a given step apart, spread over a window: how alike their echoes are."""

from typing import NamedTuple

import numpy as np

from waveforms._core import Array, LinkModel, batches, energy, tracked

TINY = 1e-4  # cells; nearer than this, the echoes' derivatives are more exact than their difference
BLIND = 1e-12  # loss over a cell squared, under which a direction cannot be identified
_EVEN = (np.arange(64) + 0.5) / 64


class Similarity(NamedTuple):
    """The mean `energy` of two echoes, and their `loss`, 1 − |correlation|²; each (steps, frames)."""

    energy: Array
    loss: Array


def energy_and_curvature(inner: Array) -> tuple[Array, Array]:
    """Each echo's energy, and `Echoes.metric`, from a Gram matrix that is already at hand."""
    size = np.maximum(inner[:, :1, :1].real, 1e-100)
    return size[:, 0, 0], ((inner[:, 1:, 1:] - inner[:, 1:, :1] * inner[:, :1, 1:] / size) / size).real


class Pairs:
    """Each frame of `sent` has its own place in `box`. Steps are shaped (count, coordinates).

    Attributes
    ----------
    free : the coordinates that are not known.
    energy, curvature : each frame's echo energy, and the quadratic form that gives a small step's loss.
    """

    def __init__(self, model: LinkModel, sent: Array, box: Array) -> None:
        self.model, self.sent, self.box, self.width = model, sent, box, box[1] - box[0]
        self.free, self.echoes = self.width > 0, model.echoes(sent)
        frames = np.arange(len(sent))[:, None]
        strides = np.resize([0.618034, 0.414214, 0.732051], len(self.width) - 1)
        self.places = np.hstack([(frames + 0.381966) / len(sent), (frames * strides + 0.5) % 1])
        coords, parts = box[0] + self.places * self.width, batches(len(sent), model.size)
        inner = np.concatenate([self.echoes.take(part).gram(coords[part, None]) for part in parts])
        self.energy, self.curvature = energy_and_curvature(inner)

    def solve(self, curvature: Array, gradient: Array, movable: Array) -> Array:
        """curvature⁻¹·gradient in the `movable` coordinates, leaving blind directions alone."""
        scale = self.model.units.cell * movable
        values, vectors = np.linalg.eigh(curvature * scale[..., None] * scale[..., None, :])
        along = np.einsum("...ij,...i->...j", vectors, gradient * scale) / np.where(
            values > BLIND, values, np.inf
        )
        return np.einsum("...ij,...j->...i", vectors, along) * scale

    def ridge(self, axis: int) -> Array:
        """The step of 1 along `axis` that keeps to the top of the main lobe."""
        mean, unit = np.average(self.curvature, axis=0, weights=self.energy), np.eye(len(self.width))[axis]
        return unit - self.solve(mean, mean[axis], self.free & (unit == 0))

    def quadratic(self, steps: Array) -> Array:
        """The loss of small steps, (steps, frames)."""
        loss = np.einsum("si,fij,sj->sf", steps, self.curvature, steps)
        return np.where(
            loss > BLIND * ((steps / self.model.units.cell) ** 2).sum(axis=1, keepdims=True), loss, 0
        )

    def starts(self, steps: Array, places: Array) -> Array:
        """The first target of each pair, such that both lie in the window."""
        return self.box[0] + np.maximum(-steps, 0) + places * (self.width - np.abs(steps))

    def compare(self, steps: Array) -> Similarity:
        """The likeness of every frame's pair, at each step."""
        frames = len(self.sent)
        energies, losses = np.tile(self.energy, (len(steps), 1)), self.quadratic(steps)
        far = np.flatnonzero((np.abs(steps) > TINY * self.model.units.cell).any(axis=1))
        for part in tracked(batches(len(far) * frames, self.model.size), "Ziv-Zakai"):
            index, frame = np.divmod(np.arange(part.start, part.stop), frames)
            step, echoes = steps[far[index]], self.echoes.take(frame)
            first = self.starts(step, self.places[frame])
            a, b = echoes.echo(*first.T), echoes.echo(*(first + step).T)
            own, others = np.maximum(energy(a), 1e-100), np.maximum(energy(b), 1e-100)
            across = b - a * (np.einsum("fn,fn->f", a.conj(), b) / own)[:, None]  # no cancellation if a ≈ b
            loss = np.minimum(energy(across) / others, 1)
            energies[far[index], frame] = (own + others) / 2
            losses[far[index], frame] = np.where(loss > BLIND * TINY**2, loss, 0)
        return Similarity(energies, losses)

    def weights(self, steps: Array, axis: int, *, filled: bool = True) -> Array:
        """What each pair counts for in the squared SI error along `axis`, (steps, frames).

        That is the share of the prior that holds both targets, times the squared SI size of a working
        unit. The prior is uniform in SI, so where the two are not proportional both vary with the place,
        and weights whose valleys are to be `filled` must be smaller.
        """
        total = np.ones((len(steps), len(self.sent)))
        for k in np.flatnonzero(self.free).tolist():
            own, even = (
                self._weight(k, steps[:, k, None], at, k == axis, filled) for at in (self.places[:, k], _EVEN)
            )
            total *= own * (even.mean(axis=1) / own.mean(axis=1))[:, None]
            total *= self.width[k] - np.abs(steps[:, k, None])
        return total

    def _weight(self, k: int, step: Array, places: Array, bounded: bool, filled: bool) -> Array:
        coordinate, size = self.model.coordinates[k], np.abs(step)
        first = self.box[0, k] + places * (self.width[k] - size)
        slopes = np.minimum(coordinate.slope(first + size * np.linspace(0, 1, 9)[:, None, None]), 1e30)
        span = np.ptp(coordinate.si(self.box[:, k])) or self.width[k] * slopes.min()
        if bounded and not filled:  # the pair's own distance in SI, and the prior's density at both ends
            chord = (coordinate.si(first + size) - coordinate.si(first)) / np.maximum(size, 1e-9)
            return slopes[0] * slopes[-1] * np.where(size > 1e-9, chord, slopes[4]) / span
        # An error as far as the pair's middle is at least that step at the least slope on the way.
        ends = [half[0] * half.min(axis=0) ** (2 * bounded) for half in (slopes[:5], slopes[:3:-1])]
        return np.minimum(*ends) / span
