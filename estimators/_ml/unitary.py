"""The Gaussian likelihood of one target in a channel that can be undone, with no matrix.

If HᴴH = α·I, then t = Hᴴy/√α has independent entries of mean g·p and variance |g|²·w + N0, where
g = gain·√α, and what is left of y is noise.
"""

from itertools import combinations_with_replacement
from typing import NamedTuple, Self

import attrs
import numpy as np

from estimators._base.estimator import Paths
from estimators._ml.frames import Data, FrameMoments, Received
from estimators._search.newton import Local, Objective
from waveforms import Link
from waveforms._core import Array, LinkModel, batches, cis, complex_normal, energy, model_of, power

_STEP = 1e-4  # cells: where rounding and truncation spoil a second difference about equally


class LogLikelihood(Objective):
    """A log-likelihood. Its own rise says when to stop: at a high SNR no step is short enough to ignore."""

    def tolerance(self, value: Array) -> Array:
        return np.full(1, 1e-10)


class Equalised(NamedTuple):
    """The equalised frames t (frames, M·N), the energy ‖y‖² − ‖t‖² that they leave out, and √α."""

    symbols: Array
    rest: Array
    norm: float


class Profile(NamedTuple):
    """A log-likelihood in nats, and the gain's phase in cycles at which it is highest.

    `evidence` is how much lower it would be if the entries of t were shuffled, as at a wrong point.
    """

    value: Array
    phase: Array
    evidence: Array


class Levels:
    """The symbols in groups of equal data power: the likelihood needs only two sums over each."""

    def __init__(self, layout: FrameMoments) -> None:
        self.order = np.argsort(layout.data_power, kind="stable")
        self.powers, self.firsts, self.counts = np.unique(
            layout.data_power[self.order], return_index=True, return_counts=True
        )
        self.pilots = layout.pilots[self.order].conj()
        self.pilot_energies = np.add.reduceat(power(self.pilots), self.firsts)

    def profile(self, undone: Equalised, amplitude: Array, noise: Array) -> Profile:
        """The likelihood for |g| = `amplitude`, which is (frames,) behind any further axes."""
        ordered = undone.symbols[:, self.order]
        energies = np.add.reduceat(power(ordered), self.firsts, axis=1)
        products = np.add.reduceat(ordered * self.pilots, self.firsts, axis=1)
        squared = amplitude[..., None] ** 2
        weights = 1 / (squared * self.powers + noise[:, None])
        product = (weights * products).sum(axis=-1)
        match = 2 * np.abs(amplitude * product)
        cost = (weights * (energies + squared * self.pilot_energies) - self.counts * np.log(weights)).sum(-1)
        even = energies.sum(axis=1, keepdims=True) * self.counts / len(self.order)
        evidence = match + (weights * (even - energies)).sum(axis=-1)
        return Profile(match - cost - undone.rest / noise, np.angle(product) / (2 * np.pi), evidence)


@attrs.frozen(eq=False)
class Unitary:
    """The Gaussian likelihood of one target in a unitary channel, whose inverse needs no matrix.

    The opposite of each coordinate in turn, last first, undoes that channel.

    `single` is the link with one antenna, and `elements` holds the receivers' places in wavelengths.
    """

    model: LinkModel
    layout: FrameMoments
    single: LinkModel
    elements: Array

    @classmethod
    def probe(cls, link: Link, layout: FrameMoments, box: Array) -> Self | None:
        """None unless random frames come back whole from the corners of `box` and from points within it."""
        model, rng = model_of(link), np.random.default_rng(0)
        if not model.has_symbol_grid or len(model.delay_jumps(box[0, 0] - 1e-6, box[1, 0] + 1e-6)):
            return None
        coords = np.vstack([box, rng.uniform(box[0], box[1], (3, len(model.units.cell)))])
        sent = complex_normal(rng, (len(coords), model.sent_size))
        echoes = model.echoes(sent)
        received = echoes.restore(echoes.echo(*coords.T))
        places = np.zeros(1) if link.rx_array is None else link.rx_array.positions
        if not np.allclose(energy(received), len(places) * energy(sent), rtol=1e-9):
            return None
        found = cls(model, layout, model.without_arrays(), places)
        try:
            back = found.undo(received, coords).symbols
        except (ValueError, ArithmeticError, LookupError, AssertionError):  # it models no negative delay
            return None
        return found if np.allclose(back, np.sqrt(len(places)) * sent, rtol=0, atol=1e-8) else None

    def undo(self, received: Array, coords: Array) -> Equalised:
        """Demodulated frames with the channel at `coords` (frames or 1, D) taken back."""
        count, width = len(self.elements), len(self.single.units.cell)
        undone, rest = received, np.zeros(len(received))
        if self.model.shapes.elements:
            angle = self.model.names.index("angle")
            steering = cis(coords[:, angle, None] * self.elements) / np.sqrt(count)
            by_element = received.reshape(len(received), count, -1)
            undone = (steering.conj()[:, None] @ by_element)[:, 0]
            rest = energy((by_element - steering[:, :, None] * undone[:, None]).reshape(received.shape))
        coords = coords[:, [self.model.names.index(name) for name in self.single.names]]
        for axis in reversed(range(width)):
            echoes = self.single.echoes(undone)
            back = (-coords[:, axis] if other == axis else np.zeros(1) for other in range(width))
            undone = echoes.restore(echoes.echo(*back))
        return Equalised(undone, rest, np.sqrt(count))

    def objective(self, received: Received, enough: float) -> Objective:
        """The likelihood over (point in cells, |g|), with derivatives from differences."""
        width, levels = len(self.model.units.cell) + 1, Levels(self.layout)
        unit, pairs = np.eye(width, dtype=int), list(combinations_with_replacement(range(width), 2))
        # The centre, a step back along each axis, then a step on along each axis and each pair of axes.
        stencil = np.array([0 * unit[0], *-unit, *(unit[i] | unit[j] for i, j in pairs)])
        moves, move_of = np.unique(stencil[:, :-1], axis=0, return_inverse=True)
        rows, columns = np.transpose(pairs)

        def values(frames: Array, points: Array) -> Array:
            coords = (points[:, None, :-1] + _STEP * moves) * self.model.units.cell
            each = np.repeat(frames, len(moves))
            undone = self.undo(received.frames[each], coords.reshape(len(each), -1))
            amplitudes = np.repeat(points[:, -1], len(moves)) + _STEP * np.array([[0], [1], [-1]])
            found = levels.profile(undone, amplitudes, received.noise[each]).value.reshape(3, len(frames), -1)
            return found[stencil[:, -1], :, move_of.ravel()].T

        def evaluate(frames: Array, points: Array) -> Local:
            parts = batches(len(frames), self.model.size * len(moves), 2**15)
            around = np.concatenate([values(frames[part], points[part]) for part in parts])
            centre, back, on = np.split(around, [1, 1 + width], axis=1)
            ahead = on[:, rows == columns]
            bends = np.empty((len(frames), width, width))
            bends[:, rows, columns] = bends[:, columns, rows] = (
                ahead[:, rows] + ahead[:, columns] - on - centre
            )
            bends[:, range(width), range(width)] = 2 * centre - ahead - back
            sizes, axes = np.linalg.eigh(bends / _STEP**2)
            upright = (axes * np.abs(sizes)[:, None]) @ axes.swapaxes(1, 2)
            return Local(centre[:, 0], (ahead - back) / (2 * _STEP), upright)

        return LogLikelihood(
            evaluate, exact=True, enough=enough, rounding=enough / 10, limits=np.array([[-np.inf], [np.inf]])
        )

    def log_likelihood(self, received: Received, paths: Paths) -> Array:
        """That of each frame at its one path, with the gain's best phase."""
        undone = self.undo(received.frames, paths.coords[:, 0])
        return (
            Levels(self.layout).profile(undone, np.abs(paths.gains[:, 0]) * undone.norm, received.noise).value
        )

    def gains(self, received: Received, points: Array) -> Array:
        """The gains (frames, 1) at a point of `objective` for each frame."""
        undone = self.undo(received.frames, points[:, :-1] * self.model.units.cell)
        phase = Levels(self.layout).profile(undone, points[:, -1], received.noise).phase
        return (np.abs(points[:, -1]) * cis(phase) / undone.norm)[:, None]

    def data(self, received: Received, coords: Array, gains: Array) -> Data:
        """The data of each frame, given its `coords` (frames, 1, D) and `gains` (frames, 1)."""
        undone, _, norm = self.undo(received.frames, coords[:, 0])
        carried = norm * gains * np.sqrt(self.layout.data_power)
        filters = carried.conj() / (power(carried) + received.noise[:, None])
        return Data(filters * (undone - norm * gains * self.layout.pilots), (filters * carried).real)
