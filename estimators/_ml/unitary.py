"""The Gaussian likelihood of one target in a channel that can be inverted without a matrix.

If HᴴH = α·I, then the equalised frame t = Hᴴy/√α has independent entries. Their mean is g·p and their
variance is |g|²·w + N0, where g = gain·√α, p holds the pilots and w the power of the data. The rest of y is
noise. So the exact likelihood costs about as much as an echo. The phase of g has a closed form, and Newton's
method climbs over the target's coordinates and |g|.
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

_STEP = 1e-4  # cells; at this step, rounding and truncation spoil a second difference about equally


class LogLikelihood(Objective):
    """An objective in nats, whose climb ends on a small rise. At a high SNR even a short step matters."""

    def tolerance(self, value: Array) -> Array:
        return np.full(1, 1e-10)


class Equalised(NamedTuple):
    """Frames after the channel has been inverted.

    Attributes
    ----------
    symbols : ndarray, shape (frames, M·N)
        The equalised frames t.
    residual_energy : ndarray, shape (frames,)
        The energy ‖y‖² − ‖t‖² that they leave out.
    norm : float
        The channel's amplitude gain √α.
    """

    symbols: Array
    residual_energy: Array
    norm: float


class Profile(NamedTuple):
    """The log-likelihood of each frame at the best phase of its gain.

    Attributes
    ----------
    value : ndarray
        The log-likelihood, in nats.
    phase : ndarray
        That phase, in cycles.
    evidence : ndarray
        How much lower the value would be if the entries of t were shuffled, as they are at a wrong point.
    """

    value: Array
    phase: Array
    evidence: Array


class PowerLevels:
    """A frame's symbols in groups of equal data power. The likelihood needs only two sums over each group."""

    def __init__(self, layout: FrameMoments) -> None:
        self.order = np.argsort(layout.data_power, kind="stable")
        self.powers, self.group_starts, self.counts = np.unique(
            layout.data_power[self.order], return_index=True, return_counts=True
        )
        self.conjugate_pilots = layout.pilots[self.order].conj()
        self.pilot_energies = np.add.reduceat(power(self.conjugate_pilots), self.group_starts)

    def profile(self, equalised: Equalised, amplitude: Array, noise: Array) -> Profile:
        """Return the likelihood for |g| = `amplitude` (..., frames) and the `noise` power (frames,)."""
        ordered = equalised.symbols[:, self.order]
        energies = np.add.reduceat(power(ordered), self.group_starts, axis=1)
        products = np.add.reduceat(ordered * self.conjugate_pilots, self.group_starts, axis=1)

        # With v the variance, −Σ (|t − g·p|²/v + log v) is a term that the phase of g maximises, less a cost.
        gain_power = amplitude[..., None] ** 2
        precisions = 1 / (gain_power * self.powers + noise[:, None])
        correlation = (precisions * products).sum(axis=-1)
        match = 2 * np.abs(amplitude * correlation)
        costs = precisions * (energies + gain_power * self.pilot_energies) - self.counts * np.log(precisions)
        value = match - costs.sum(axis=-1) - equalised.residual_energy / noise

        shuffled_energies = energies.sum(axis=1, keepdims=True) * self.counts / len(self.order)
        evidence = match + (precisions * (shuffled_energies - energies)).sum(axis=-1)
        return Profile(value, np.angle(correlation) / (2 * np.pi), evidence)


class _Stencil:
    """Finite differences for the gradient and the curvature of a function of `n_columns` variables.

    `offsets`, shaped (points, n_columns), lists where the function is needed, in units of `_STEP`. The first
    is the centre. A step back along each axis follows, and then a step forward along each pair of axes. An
    axis paired with itself gives a single step along it.
    """

    def __init__(self, n_columns: int) -> None:
        self.n_columns = n_columns
        steps = np.eye(n_columns, dtype=int)
        pairs = list(combinations_with_replacement(range(n_columns), 2))
        forward = [steps[first] | steps[second] for first, second in pairs]
        self.offsets = np.array([np.zeros(n_columns, int), *-steps, *forward])
        self.rows, self.columns = np.transpose(pairs)

    def expand(self, values: Array) -> Local:
        """Return the expansion from the `values` (frames, points) at the offsets."""
        centre, backward, by_pair = np.split(values, [1, 1 + self.n_columns], axis=1)
        forward = by_pair[:, self.rows == self.columns]
        mixed = forward[:, self.rows] + forward[:, self.columns] - by_pair - centre
        differences = np.empty((len(values), self.n_columns, self.n_columns))
        differences[:, self.rows, self.columns] = mixed
        differences[:, self.columns, self.rows] = mixed
        diagonal = np.arange(self.n_columns)
        differences[:, diagonal, diagonal] = 2 * centre - forward - backward

        # Negative eigenvalues are made positive, so that Newton's step always climbs.
        eigenvalues, eigenvectors = np.linalg.eigh(differences / _STEP**2)
        curvature = (eigenvectors * np.abs(eigenvalues)[:, None]) @ eigenvectors.swapaxes(1, 2)
        return Local(centre[:, 0], (forward - backward) / (2 * _STEP), curvature)


@attrs.frozen(eq=False)
class Unitary:
    """The Gaussian likelihood of one target in a unitary channel.

    Such a channel is inverted by applying the negative of each coordinate in turn, the last one first.

    Attributes
    ----------
    model : LinkModel
        The link.
    layout : FrameMoments
        The pilots, and the power of the data.
    single_antenna : LinkModel
        The same link without its arrays.
    n_elements : int
        The number of receive elements.
    """

    model: LinkModel
    layout: FrameMoments
    single_antenna: LinkModel
    n_elements: int

    @classmethod
    def probe(cls, link: Link, layout: FrameMoments, box: Array) -> Self | None:
        """Return the likelihood if the channel is unitary in the window `box`, and otherwise None.

        The test is that `undo` recovers random frames, at two corners of `box` and at three points within it.
        """
        model = model_of(link)
        if (
            model.streams.count > 1
            or not model.has_symbol_grid
            or len(model.delay_jumps(box[0, 0] - 1e-6, box[1, 0] + 1e-6))
        ):
            return None
        rng = np.random.default_rng(0)
        coords = np.vstack([box, rng.uniform(box[0], box[1], (3, len(model.units.cell)))])
        sent = complex_normal(rng, (len(coords), model.sent_size))
        echoes = model.echoes(sent)
        received = echoes.restore(echoes.echo(*coords.T))
        n_elements = 1 if link.rx_array is None else link.rx_array.n_elements
        if not np.allclose(energy(received), n_elements * energy(sent), rtol=1e-9):
            return None

        likelihood = cls(model, layout, model.without_arrays(), n_elements)
        try:
            recovered = likelihood.undo(received, coords).symbols
        except (ValueError, ArithmeticError, LookupError, AssertionError):  # it models no negative delay
            return None
        if not np.allclose(recovered, np.sqrt(n_elements) * sent, rtol=0, atol=1e-8):
            return None
        return likelihood

    def undo(self, received: Array, coords: Array) -> Equalised:
        """Invert the channel of a target at `coords` (frames or 1, D) in flat, demodulated frames."""
        n_elements = self.n_elements
        symbols = received
        residual_energy = np.zeros(len(received))
        if self.model.shapes.elements:  # a beam towards the target combines the elements
            steering = self.model.steering(coords)[0] / np.sqrt(n_elements)
            by_element = received.reshape(len(received), n_elements, -1)
            symbols = (steering.conj()[:, None] @ by_element)[:, 0]
            outside_beam = by_element - steering[:, :, None] * symbols[:, None]
            residual_energy = energy(outside_beam.reshape(received.shape))

        names = self.single_antenna.names
        for axis in reversed(range(len(names))):
            opposite = [np.zeros(1) for _ in names]
            opposite[axis] = -coords[:, self.model.names.index(names[axis])]
            echoes = self.single_antenna.echoes(symbols)
            symbols = echoes.restore(echoes.echo(*opposite))
        return Equalised(symbols, residual_energy, np.sqrt(n_elements))

    def objective(self, received: Received, enough: float) -> Objective:
        """Return the log-likelihood over points that hold a target in cells and then |g|.

        Its derivatives are finite differences. A climb ends when a step promises less than `enough` nats.
        """
        levels = PowerLevels(self.layout)
        stencil = _Stencil(len(self.model.units.cell) + 1)
        # Inverting the channel is the costly part, so offsets that differ only in |g| share one inversion.
        moves, move_of_offset = np.unique(stencil.offsets[:, :-1], axis=0, return_inverse=True)
        # In this order, an offset of 0, 1 or −1 in |g| is also the index of its row.
        amplitude_steps = _STEP * np.array([[0], [1], [-1]])

        def values_at_offsets(frames: Array, points: Array) -> Array:
            coords = (points[:, None, :-1] + _STEP * moves) * self.model.units.cell
            rows = np.repeat(frames, len(moves))
            equalised = self.undo(received.frames[rows], coords.reshape(len(rows), -1))
            amplitudes = np.repeat(points[:, -1], len(moves)) + amplitude_steps
            values = levels.profile(equalised, amplitudes, received.noise[rows]).value
            return values.reshape(3, len(frames), -1)[stencil.offsets[:, -1], :, move_of_offset.ravel()].T

        def evaluate(frames: Array, points: Array) -> Local:
            parts = batches(len(frames), self.model.size * len(moves), 2**15)
            values = [values_at_offsets(frames[part], points[part]) for part in parts]
            return stencil.expand(np.concatenate(values))

        no_limits = np.array([[-np.inf], [np.inf]])
        return LogLikelihood(evaluate, exact=True, enough=enough, rounding=enough / 10, limits=no_limits)

    def log_likelihood(self, received: Received, paths: Paths) -> Array:
        """Return the log-likelihood of each frame at its one path, with the best phase for the gain."""
        equalised = self.undo(received.frames, paths.coords[:, 0])
        amplitudes = np.abs(paths.gains[:, 0]) * equalised.norm
        return PowerLevels(self.layout).profile(equalised, amplitudes, received.noise).value

    def gains(self, received: Received, points: Array) -> Array:
        """Return the complex gains (frames, 1) at one point of `objective` per frame."""
        equalised = self.undo(received.frames, points[:, :-1] * self.model.units.cell)
        phase = PowerLevels(self.layout).profile(equalised, points[:, -1], received.noise).phase
        return (np.abs(points[:, -1]) * cis(phase) / equalised.norm)[:, None]

    def data(self, received: Received, coords: Array, gains: Array) -> Data:
        """Estimate the data of each frame, given its `coords` (frames, 1, D) and `gains` (frames, 1)."""
        symbols, _, norm = self.undo(received.frames, coords[:, 0])
        data_gains = norm * gains * np.sqrt(self.layout.data_power)
        filters = data_gains.conj() / (power(data_gains) + received.noise[:, None])
        return Data(filters * (symbols - norm * gains * self.layout.pilots), (filters * data_gains).real)
