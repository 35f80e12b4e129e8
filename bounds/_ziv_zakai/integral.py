"""The Ziv-Zakai integral along one coordinate, at any SNR."""

from typing import NamedTuple, Self

import numpy as np

from bounds._ziv_zakai.lobes import Lobes, spacings
from bounds._ziv_zakai.pairs import Pairs
from waveforms._core import Array, checks

_RATIO = 10 ** (6 / 47)  # between neighbouring offsets within the main lobe
_DECIDED = 3000  # E/N0 × loss, past which an error is too rare for a float
_SKIRT = np.linspace(0, 1, 13)
_ANGLES = np.cos((np.arange(48) + 0.5) * np.pi / 48)


class Tests(NamedTuple):
    """Binary tests between two targets `offset` apart. The other arrays are (tests, frames)."""

    offset: Array
    weight: Array
    energy: Array
    loss: Array

    @classmethod
    def at(cls, pairs: Pairs, steps: Array, axis: int) -> Self:
        return cls(np.abs(steps[:, axis]), pairs.weights(steps, axis), *pairs.compare(steps))

    def take(self, index: Array) -> "Tests":
        return Tests(*(each[index] for each in self))

    def chance(self, snr: float) -> Array:
        """The weighted error probability of each test."""
        strength, errors = snr * self.energy, np.zeros(self.loss.shape)
        open_ = strength * self.loss < _DECIDED
        errors[open_] = error_probability(strength[open_], self.loss[open_])
        return (self.weight * errors).mean(axis=1)


class Integral:
    """∫ h·V{chance(h)} dh: on a grid of offsets h, plus what high lobes add between its nodes.

    Where working units are not proportional to SI, as for angle, filling valleys costs some weight. The
    integral without V, which loses none and is the tighter at low SNR, is then taken too.
    """

    def __init__(self, lobes: Lobes, axis: int) -> None:
        pairs = lobes.pairs
        self.width, self.step = pairs.width[axis], spacings(pairs.model)[axis] / 2
        self.knee = min(2 * self.step, self.width / 4)
        self.prior = np.ptp(pairs.model.units.to_si(pairs.box)[:, axis]) ** 2 / 12
        unit, ridge = np.eye(len(pairs.width))[axis], pairs.ridge(axis)
        self.curvature, self.energy = pairs.quadratic(ridge[None])[0], pairs.energy
        # At SNR s, errors of one half are certain well within 1/√(s·sharpness).
        self.sharpness = max(np.max(pairs.energy * pairs.quadratic(unit[None])), 1e-100)
        reach = self.knee * np.sqrt(self.sharpness * 10 ** (checks.MAX_SNR_DB / 10))
        near = self.knee / _RATIO ** np.arange(int(np.log(max(reach, 1e3) * 1e5) / np.log(_RATIO)), 0, -1)
        far = np.linspace(self.knee, self.width, max(32, int(np.ceil(self.width / self.step))))
        slopes = pairs.model.coordinates[axis].slope(np.linspace(pairs.box[0], pairs.box[1], 3)[:, axis])
        self.unbounded = bool(np.isinf(slopes).any())
        if np.isinf(slopes[[0, -1]]).all():  # much of the prior lies at the two end-fires, which may be alike
            far = np.insert(far, -1, self.width - (far[1] - far[0]) / _RATIO ** np.arange(1, 48))
        self.offsets = np.append(near, far)
        # Any step in the other coordinates gives a valid bound. These are the likely best.
        best = lobes.best(axis, self.offsets[self.offsets > 0.99e-6 * self.knee])
        likely = [
            np.outer(self.offsets, unit),
            np.outer(self.offsets, ridge),
            best,
            lobes.on_ridges(axis, best),
        ]
        steps = np.unique(np.clip(np.vstack(likely), -pairs.width, pairs.width), axis=0)
        self.grid, self.unfilled = Tests.at(pairs, steps, axis), None
        if slopes.min() < slopes.max():
            self.unfilled = self.grid._replace(weight=pairs.weights(steps, axis, filled=False))
        self.peaks = Tests.at(pairs, lobes.peaks[lobes.peaks[:, axis] != 0], axis)

    def mse(self, snr: float) -> float:
        """The bound, in squared SI units."""
        filled = _filled(self._chance(self.grid, snr))
        bound = self._on_grid(filled) + self._between_nodes(snr, filled)
        if self.unfilled is None:
            return bound
        # A lobe that shows at one node alone may be far narrower than the grid, so it is left out.
        chance = np.pad(self._chance(self.unfilled, snr), 1)
        return max(bound, self._on_grid(np.minimum(chance[1:-1], np.maximum(chance[:-2], chance[2:]))))

    def _chance(self, tests: Tests, snr: float) -> Array:
        """The greatest chance among `tests` at each of the offsets."""
        least = min(1e-5 / np.sqrt(snr * self.sharpness), 1e-6 * self.knee)
        tests, chance = tests.take(tests.offset > least), np.zeros(len(self.offsets))
        np.maximum.at(chance, np.searchsorted(self.offsets, tests.offset), tests.chance(snr))
        return chance

    def _on_grid(self, chance: Array) -> float:
        """The offsets are spaced by ratio at first, where the trapezoid rule in log h is the accurate one."""
        h, near, far = self.offsets, self.offsets <= self.knee, self.offsets >= self.knee
        return _trapezoid((h**2 * chance)[near], np.log(h[near])) + _trapezoid((h * chance)[far], h[far])

    def _between_nodes(self, snr: float, filled: Array) -> float:
        """What the peaks add. They grow ever narrower with the SNR, so each gets nodes of its own."""
        h, heights = self.offsets, self.peaks.chance(snr)

        def falling(at: Array) -> Array:
            return np.exp(np.interp(at, h, np.log(np.maximum(filled, 1e-320))))

        order = np.argsort(self.peaks.offset)
        above = (heights >= 0.999 * falling(self.peaks.offset)) & (heights > 0)
        peaks = self.peaks.take(order[above[order] & (heights[order] == _filled(heights[order]))])
        if not len(peaks.offset):
            return 0.0
        # Past its top, a lobe falls no faster than the main one does.
        spread = 1 / np.sqrt(max(snr * np.min(self.energy * self.curvature), 1e-100))
        skirts = peaks.take(np.repeat(np.arange(len(peaks.offset)), len(_SKIRT)))
        room = self.width - skirts.offset
        past = np.resize(_SKIRT, len(room)) * np.minimum(room, min(6 * spread, self.step))
        loss = np.minimum(skirts.loss + np.sqrt(1 - skirts.loss) * np.outer(past**2, self.curvature), 1)
        heights = skirts._replace(loss=loss).chance(snr) * (1 - past / room)
        nodes = np.append(skirts.offset + past, h)
        order = np.argsort(nodes, kind="stable")
        nodes, heights = nodes[order], np.append(heights, filled)[order]
        extra = _filled(np.maximum(heights, falling(nodes))) - np.interp(nodes, h, filled)
        return _trapezoid(nodes * extra, nodes)

    def threshold_db(self) -> float:
        """Walk down from where every distant test is decided, until the bound is 1 dB above its line."""
        both = Tests(*map(np.concatenate, zip(self.grid, self.peaks, strict=True)))
        distances = np.where(both.weight > 0, both.energy * both.loss, np.inf)
        if self.unbounded or not distances.all():  # the mean CRB is infinite, or an ambiguity remains
            return np.inf
        distant = np.append(self.grid.offset >= self.knee, np.ones(len(self.peaks.offset), bool))
        top = 10 ** (checks.MAX_SNR_DB / 10)
        line, previous = top * self.mse(top), 0.0
        integrated = 10 * np.log10(self.grid.energy.mean())
        level = np.ceil(10 * np.log10(400 / distances[distant].min()) + integrated) - integrated
        while (snr := 10 ** (level / 10)) * self.prior > line:
            excess = 10 * np.log10(snr * self.mse(snr) / line)
            if excess > 1:
                return float(np.interp(1, [previous, excess], [level + 1, level]))
            level, previous = level - 1, excess
        return -np.inf


def _filled(values: Array) -> Array:
    """Each value raised to the greatest that follows it."""
    return np.maximum.accumulate(values[::-1])[::-1]


def _trapezoid(values: Array, nodes: Array) -> float:
    from scipy.integrate import trapezoid  # slow to import, and needed only here

    return float(trapezoid(values, nodes))


def error_probability(snr: Array, loss: Array) -> Array:
    """The least error probability between two signals of unknown phase, E/N0 = `snr` and |ρ|² = 1 − `loss`.

    It is (1/2π)·∫ exp(−snr·loss/(2(1 + |ρ|·cos θ))) dθ over 0 … π, equal to the usual Marcum-Q form.
    """
    exponent, correlation = -snr * loss / 2, np.sqrt(1 - loss)
    total = np.zeros(np.broadcast(exponent, correlation).shape)
    for cosine in _ANGLES:
        total += np.exp(np.maximum(exponent / (1 + correlation * cosine), -700))
    return total / (2 * len(_ANGLES))
