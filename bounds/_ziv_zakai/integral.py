"""The Ziv-Zakai integral along one coordinate, at any SNR.

The integral is ∫ h·V{P(h)} dh, where P(h) is the greatest weighted error probability among tests between
targets an offset h apart, and V fills its valleys (Bell et al., 1997). As the SNR rises, P gathers ever
closer to h = 0 and to the tops of high lobes, so no even grid would do. The offsets are spaced by a constant
ratio within the main lobe and evenly beyond it, and each high lobe gets nodes of its own. The echoes are
compared once, and then serve every SNR.
"""

from typing import NamedTuple, Self

import numpy as np

from bounds._ziv_zakai.lobes import Lobes, spacings
from bounds._ziv_zakai.pairs import Pairs
from waveforms._core import Array, checks

_RATIO = 10 ** (6 / 47)  # between neighbouring offsets within the main lobe: 48 of them span six decades
_DECIDED = 3000  # E/N0 × loss, past which an error is too rare for a float
_NEARLY_DECIDED = 400  # E/N0 × loss, at which the error probability is below exp(−100)
_SKIRT = np.linspace(0, 1, 13)  # the nodes on a high lobe's far side, as fractions of its extent
_COSINES = np.cos((np.arange(48) + 0.5) * np.pi / 48)  # the midpoint rule, which suits a periodic integrand


class Tests(NamedTuple):
    """Binary tests between two targets.

    Attributes
    ----------
    offset : ndarray, shape (tests,)
        The distance between the targets, in the coordinate that is bounded.
    weight, energy, loss : ndarray, shape (tests, frames)
        What `Pairs.weights` and `Pairs.compare` give.
    """

    offset: Array
    weight: Array
    energy: Array
    loss: Array

    @classmethod
    def at(cls, pairs: Pairs, steps: Array, axis: int) -> Self:
        """Make the tests between targets `steps` (tests, D) apart, for a bound on the coordinate `axis`."""
        return cls(np.abs(steps[:, axis]), pairs.weights(steps, axis), *pairs.compare(steps))

    def take(self, index: Array) -> "Tests":
        """Return the tests that `index` selects."""
        return Tests(*(field[index] for field in self))

    def probability(self, snr: float) -> Array:
        """Return the weighted error probability of each test, averaged over the frames."""
        integrated_snr = snr * self.energy
        undecided = integrated_snr * self.loss < _DECIDED
        probabilities = np.zeros(self.loss.shape)
        probabilities[undecided] = error_probability(integrated_snr[undecided], self.loss[undecided])
        return (self.weight * probabilities).mean(axis=1)


class Integral:
    """The integral for the coordinate `axis`: on a grid of offsets, plus what high lobes add between them.

    Where working units are not proportional to SI, as for angle, filling valleys costs some weight. The
    integral without V, which loses none and is the tighter at low SNR, is then taken too.

    Attributes
    ----------
    offsets : ndarray
        The grid of h, in working units. Its spacing is a ratio up to `knee`, and about `spacing` from there.
    grid, peaks : Tests
        The tests at those offsets, and at the tops of the high lobes.
    unfilled : Tests or None
        The tests of `grid` with the weights for the integral without V, if that is needed.
    ridge_curvature : ndarray, shape (frames,)
        The loss per squared offset along the top of the main lobe.
    sharpness : float
        At an SNR s, the error probability is one half for all offsets well within 1/√(s·sharpness).
    """

    def __init__(self, lobes: Lobes, axis: int) -> None:
        pairs = lobes.pairs
        self.width = pairs.width[axis]
        self.spacing = spacings(pairs.model)[axis] / 2
        self.knee = min(2 * self.spacing, self.width / 4)
        self.prior_variance = np.ptp(pairs.model.units.to_si(pairs.box)[:, axis]) ** 2 / 12
        self.energy = pairs.energy
        along_axis = np.eye(len(pairs.width))[axis]
        along_ridge = pairs.ridge(axis)
        self.ridge_curvature = pairs.small_step_loss(along_ridge[None])[0]
        self.sharpness = max(np.max(pairs.energy * pairs.small_step_loss(along_axis[None])), 1e-100)

        # The SI size of a working unit at the window's ends and middle. It is infinite at end-fire.
        slopes = pairs.model.coordinates[axis].slope(np.linspace(pairs.box[0], pairs.box[1], 3)[:, axis])
        self.reaches_end_fire = bool(np.isinf(slopes).any())
        self.offsets = self._offsets(both_end_fires=bool(np.isinf(slopes[[0, -1]]).all()))

        # Any step in the other coordinates gives a valid bound. These are the likely best.
        best_on_map = lobes.best(axis, self.offsets[self.offsets > 0.99e-6 * self.knee])
        candidates = [
            np.outer(self.offsets, along_axis),
            np.outer(self.offsets, along_ridge),
            best_on_map,
            lobes.on_ridges(axis, best_on_map),
        ]
        steps = np.unique(np.clip(np.vstack(candidates), -pairs.width, pairs.width), axis=0)
        self.grid = Tests.at(pairs, steps, axis)
        self.unfilled: Tests | None = None
        if slopes.min() < slopes.max():
            self.unfilled = self.grid._replace(weight=pairs.weights(steps, axis, filled=False))
        self.peaks = Tests.at(pairs, lobes.peaks[lobes.peaks[:, axis] != 0], axis)

    def _offsets(self, both_end_fires: bool) -> Array:
        """Lay out the grid of offsets. It starts five decades below the error at the highest SNR allowed."""
        knee_over_error = self.knee * np.sqrt(self.sharpness * 10 ** (checks.MAX_SNR_DB / 10))
        n_near = int(np.log(max(knee_over_error, 1e3) * 1e5) / np.log(_RATIO))
        near = self.knee / _RATIO ** np.arange(n_near, 0, -1)
        n_far = max(32, int(np.ceil(self.width / self.spacing)))
        far = np.linspace(self.knee, self.width, n_far)
        if both_end_fires:  # much of the prior lies there, and their echoes may be alike
            near_full_width = self.width - (far[1] - far[0]) / _RATIO ** np.arange(1, 48)
            far = np.insert(far, -1, near_full_width)
        return np.append(near, far)

    def mse(self, snr: float) -> float:
        """Return the bound on the mean square error, in squared SI units."""
        filled = _fill_valleys(self._probability(self.grid, snr))
        bound = self._on_grid(filled) + self._between_nodes(snr, filled)
        if self.unfilled is None:
            return bound
        # A lobe that shows at one node alone may be far narrower than the grid, so it is left out.
        padded = np.pad(self._probability(self.unfilled, snr), 1)
        higher_neighbour = np.maximum(padded[:-2], padded[2:])
        return max(bound, self._on_grid(np.minimum(padded[1:-1], higher_neighbour)))

    def _probability(self, tests: Tests, snr: float) -> Array:
        """Return the greatest weighted error probability among `tests`, at each of the offsets."""
        negligible_offset = min(1e-5 / np.sqrt(snr * self.sharpness), 1e-6 * self.knee)
        tests = tests.take(tests.offset > negligible_offset)
        probability = np.zeros(len(self.offsets))
        np.maximum.at(probability, np.searchsorted(self.offsets, tests.offset), tests.probability(snr))
        return probability

    def _on_grid(self, probability: Array) -> float:
        """Integrate h·`probability` over the offsets h. Up to the knee, the accurate rule is in log h."""
        h = self.offsets
        near = h <= self.knee
        far = h >= self.knee
        near_integral = _trapezoid((h**2 * probability)[near], np.log(h[near]))
        far_integral = _trapezoid((h * probability)[far], h[far])
        return near_integral + far_integral

    def _between_nodes(self, snr: float, filled: Array) -> float:
        """Return what the high lobes add to the integral of `filled`, the probability on the grid."""

        def between_offsets(at: Array) -> Array:
            """Interpolate `filled` in its logarithm, since it falls exponentially."""
            return np.exp(np.interp(at, self.offsets, np.log(np.maximum(filled, 1e-320))))

        # A peak counts if it stands above the grid's curve, and no farther peak is higher.
        heights = self.peaks.probability(snr)
        above_grid = (heights >= 0.999 * between_offsets(self.peaks.offset)) & (heights > 0)
        by_offset = np.argsort(self.peaks.offset)
        unsurpassed = heights[by_offset] == _fill_valleys(heights[by_offset])
        peaks = self.peaks.take(by_offset[above_grid[by_offset] & unsurpassed])
        if not len(peaks.offset):
            return 0.0

        skirt_offsets, skirt_heights = self._skirts(peaks, snr)
        nodes = np.append(skirt_offsets, self.offsets)
        order = np.argsort(nodes, kind="stable")
        nodes = nodes[order]
        heights = np.append(skirt_heights, filled)[order]
        with_peaks = _fill_valleys(np.maximum(heights, between_offsets(nodes)))
        already_counted = np.interp(nodes, self.offsets, filled)
        return _trapezoid(nodes * (with_peaks - already_counted), nodes)

    def _skirts(self, peaks: Tests, snr: float) -> tuple[Array, Array]:
        """Return offsets on the far side of each of the `peaks`, and the weighted error probability there.

        Past its top, a lobe falls no faster than the main one does. So no more echoes need comparing.
        """
        lobe_width = 1 / np.sqrt(max(snr * np.min(self.energy * self.ridge_curvature), 1e-100))
        tops = peaks.take(np.repeat(np.arange(len(peaks.offset)), len(_SKIRT)))
        room = self.width - tops.offset
        past_top = np.resize(_SKIRT, len(room)) * np.minimum(room, min(6 * lobe_width, self.spacing))
        extra_loss = np.sqrt(1 - tops.loss) * np.outer(past_top**2, self.ridge_curvature)
        skirts = tops._replace(loss=np.minimum(tops.loss + extra_loss, 1))
        overlap = 1 - past_top / room
        return tops.offset + past_top, skirts.probability(snr) * overlap

    def threshold_db(self) -> float:
        """Return the SNR below which the bound is 1 dB above its high-SNR line.

        The search walks down in steps of 1 dB, from an SNR at which every distant test is decided.
        """
        tests = Tests(*map(np.concatenate, zip(self.grid, self.peaks, strict=True)))
        separations = np.where(tests.weight > 0, tests.energy * tests.loss, np.inf)
        if (
            self.reaches_end_fire or not separations.all()
        ):  # the mean CRB is infinite, or an ambiguity remains
            return np.inf
        distant = np.append(self.grid.offset >= self.knee, np.ones(len(self.peaks.offset), bool))
        highest_snr = 10 ** (checks.MAX_SNR_DB / 10)
        line = highest_snr * self.mse(highest_snr)  # the high-SNR line is this over the SNR
        # The steps fall on whole decibels of the integrated SNR.
        integration_db = 10 * np.log10(self.grid.energy.mean())
        decided_db = 10 * np.log10(_NEARLY_DECIDED / separations[distant].min())
        snr_db = np.ceil(decided_db + integration_db) - integration_db
        previous_excess_db = 0.0
        while True:
            snr = 10 ** (snr_db / 10)
            if not snr * self.prior_variance > line:  # the line has passed the prior, which caps the bound
                return -np.inf
            excess_db = 10 * np.log10(snr * self.mse(snr) / line)
            if excess_db > 1:
                return float(np.interp(1, [previous_excess_db, excess_db], [snr_db + 1, snr_db]))
            previous_excess_db = excess_db
            snr_db -= 1


def _fill_valleys(values: Array) -> Array:
    """Raise each value to the greatest that follows it."""
    return np.maximum.accumulate(values[::-1])[::-1]


def _trapezoid(values: Array, nodes: Array) -> float:
    from scipy.integrate import trapezoid  # slow to import, and needed only here

    return float(trapezoid(values, nodes))


def error_probability(snr: Array, loss: Array) -> Array:
    """Return the least error probability in telling apart two signals of unknown phase.

    Their E/N0 is `snr`, and their correlation ρ has |ρ|² = 1 − `loss`. The probability is
    (1/2π)·∫ exp(−snr·loss/(2(1 + |ρ|·cos θ))) dθ over 0 … π, which equals the usual Marcum-Q form.
    """
    exponent = -snr * loss / 2
    correlation = np.sqrt(1 - loss)
    total = np.zeros(np.broadcast(exponent, correlation).shape)
    for cosine in _COSINES:
        total += np.exp(np.maximum(exponent / (1 + correlation * cosine), -700))  # clear of underflow
    return total / (2 * len(_COSINES))
