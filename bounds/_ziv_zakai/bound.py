"""The Ziv-Zakai bound, which unlike the CRB knows about sidelobes and the threshold."""

from itertools import pairwise

import attrs
import numpy as np
from numpy.typing import ArrayLike

from waveforms import Link, SymbolSource
from waveforms._core import (
    COORDINATES,
    Array,
    LinkModel,
    SearchWindow,
    batches,
    checks,
    energy,
    frames_for,
    model_of,
    quantity,
)

MAX_WORK = 2**30
_PER_CELL = 8  # offsets a resolution cell, beyond the main lobe
_SMALLEST = 1e-6  # cells
_NEAR = 48  # offsets within the main lobe
_ANGLES = np.cos((np.arange(48) + 0.5) * np.pi / 48)


@attrs.frozen(eq=False, repr=False)
class ZivZakaiBound:
    """What `ziv_zakai` returns.

    Attributes
    ----------
    delay_std, doppler_std : the least RMSE of any estimator, in seconds and hertz, shaped like `snr_db`.
    delay_threshold_db, doppler_threshold_db : the SNR below which the bound first lies more than
        1 dB above its high-SNR line, the CRB. It is −inf if the window is too narrow for that to
        happen, and +inf if the bound never joins that line, as when the window is ambiguous.
    """

    snr_db: Array
    delay_std: Array
    doppler_std: Array
    delay_threshold_db: float
    doppler_threshold_db: float
    label: str

    def __repr__(self) -> str:
        lines = [f"Root Ziv-Zakai bound: {self.label} channel"]
        for snr, delay, doppler in np.broadcast(self.snr_db, self.delay_std, self.doppler_std):
            lines.append(
                f"  {snr:6g} dB  delay {quantity(delay, 's'):>9}  Doppler {quantity(doppler, 'Hz'):>10}"
            )
        lines.append(
            f"  threshold: delay {self.delay_threshold_db:.1f} dB, Doppler {self.doppler_threshold_db:.1f} dB"
        )
        return "\n".join(lines)


def ziv_zakai(
    link: Link,
    window: SearchWindow,
    *,
    snr_db: ArrayLike,
    symbols: ArrayLike | SymbolSource | None = None,
    seed: int = 0,
) -> ZivZakaiBound:
    """MSE ≥ ∫ h·V{max_δ overlap(h, δ)·P(h, δ)} dh, for one target uniform in `window`, phase unknown.

    h is an offset in the parameter bounded and δ one in the other; overlap is the share of the window
    that the offset leaves inside it; P is the least error probability in telling the two echoes
    apart, from their correlation; and V fills valleys. P is averaged over positions in the window
    and over frames: those given, or up to 64 drawn with `seed`, which leaves about 1% of sampling error.

    >>> from waveforms import OFDM
    >>> link = Link(OFDM(n_subcarriers=32, sample_rate=1.0, prefix_length=4))
    >>> bound = ziv_zakai(link, SearchWindow(delay=(0, 3), doppler=(-0.1, 0.1)), snr_db=-80)
    >>> round(float(bound.delay_std) ** 2, 2)  # the prior's variance, 3²/12
    0.75
    """
    model, snr = model_of(link), checks.snr(snr_db)
    box = model.box(window)
    sent = frames_for(link.waveform, symbols, int(np.clip(2**16 // model.size, 4, 64)), seed)
    sent = np.tile(
        sent, (max(1, min(16, 2**16 // model.size) // len(sent)), 1)
    )  # more positions for few frames
    cells = (box[1] - box[0]) / model.cell
    work = sent.size * _PER_CELL * cells.sum() + 16 * len(sent) * cells.prod()
    checks.size_limit(
        "The Ziv-Zakai bound's work, frames × symbols × offsets,", work, MAX_WORK, "narrow the window"
    )
    places, ridge, peaks = _places(len(sent)), _metric(model, sent, box), _Peaks(model, sent, box)
    stds, thresholds = [], []
    for axis in range(len(COORDINATES)):
        tests = _Tests.along(axis, model, sent, box, places, ridge, peaks)
        stds.append(np.sqrt(np.vectorize(tests.mse)(snr))[()] * model.coordinates[axis].scale)
        thresholds.append(tests.threshold_db())
    return ZivZakaiBound(10 * np.log10(snr), stds[0], stds[1], thresholds[0], thresholds[1], link.label)


def _places(count: int) -> Array:
    """Points spread evenly over the unit square, one a frame."""
    return np.stack([(np.arange(count) + 0.381966) / count, (np.arange(count) * 0.618034 + 0.5) % 1], axis=1)


def _metric(model: LinkModel, sent: Array, box: Array) -> Array:
    """The mean information on (delay, Doppler) with the gain unknown: the main lobe's shape."""
    positions, total = box[0] + _places(len(sent)) * (box[1] - box[0]), np.zeros((len(COORDINATES),) * 2)
    for part in batches(len(sent), model.size):
        inner = model.echoes(sent[part]).gram(positions[part, None])
        norm = np.maximum(inner[:, :1, :1].real, 1e-100)
        total += (inner[:, 1:, 1:] - inner[:, 1:, :1] * inner[:, :1, 1:] / norm).real.sum(axis=0)
    return total


class _Peaks:
    """The mean ambiguity function over every offset that fits in the window, delay offsets ≥ 0."""

    def __init__(self, model: LinkModel, sent: Array, box: Array) -> None:
        width = box[1] - box[0]
        counts = np.ceil(width / model.cell * 4).astype(int)
        self.axes = (
            np.linspace(0, width[0], counts[0] + 1),
            np.linspace(-width[1], width[1], 2 * counts[1] + 1),
        )
        self.values = np.zeros([len(axis) for axis in self.axes])
        for part in batches(len(sent), max(model.size, self.values.size // 8)):
            echoes = model.echoes(sent[part])
            reference = echoes.echo(box[:1, 0], np.zeros(1))
            self.values += echoes.scan(reference, box[0, 0] + self.axes[0], self.axes[1]).sum(axis=0)

    def other(self, axis: int, offsets: Array) -> Array:
        """For each offset along `axis`, the offset along the other axis that correlates best."""
        delays, dopplers = self.axes
        if axis == 0:
            return dopplers[self.values[np.round(offsets / delays[1]).astype(int)].argmax(axis=1)]
        middle, columns = len(dopplers) // 2, np.round(offsets / (dopplers[1] - dopplers[0])).astype(int)
        both = np.concatenate([self.values[:, middle + columns], self.values[:, middle - columns]])
        return np.concatenate([delays, -delays])[both.argmax(axis=0)]


@attrs.frozen(eq=False)
class _Tests:
    """Binary tests between two targets: arrays over (choice of δ, offset h, frame)."""

    offsets: Array
    overlap: Array
    energy: Array
    loss: Array  # 1 − |correlation|²

    @classmethod
    def along(
        cls, axis: int, model: LinkModel, sent: Array, box: Array, places: Array, metric: Array, peaks: _Peaks
    ) -> "_Tests":
        width, cell, other = box[1] - box[0], model.cell[axis], 1 - axis
        knee = min(cell, width[axis]) / 4
        count = max(32, int(np.ceil(width[axis] / cell * _PER_CELL)))
        offsets = np.concatenate(
            [np.geomspace(_SMALLEST * knee, knee, _NEAR)[:-1], np.linspace(knee, width[axis], count)]
        )
        # Any δ gives a valid bound. These are the likely best: none, along the main lobe, at a sidelobe.
        slope = (
            -metric[axis, other] / metric[other, other] if metric[other, other] > 1e-9 * metric.trace() else 0
        )
        steps = np.zeros((3, len(offsets), len(width)))
        steps[..., axis], steps[1, :, other], steps[2, :, other] = (
            offsets,
            slope * offsets,
            peaks.other(axis, offsets),
        )
        steps = np.clip(steps, -width, width)
        flat, of_step = np.unique(steps.reshape(-1, len(width)), axis=0, return_inverse=True)
        starts = box[0] + np.maximum(-flat, 0)[:, None] + places * (width - np.abs(flat))[:, None]
        energies, losses = _compare(model, sent, starts, starts + flat[:, None])
        index = of_step.reshape(steps.shape[:2])
        return cls(offsets, (1 - np.abs(steps) / width).prod(axis=-1), energies[index], losses[index])

    def mse(self, snr: float) -> float:
        from scipy.integrate import trapezoid  # slow to import, and needed only here

        chance = (self.overlap * error_probability(snr * self.energy, self.loss).mean(axis=-1)).max(axis=0)
        filled, h = np.maximum.accumulate(chance[::-1])[::-1], self.offsets
        # The offsets are spaced by ratio at first, where the trapezoid rule in log h is the accurate one.
        near, far = slice(_NEAR), slice(_NEAR - 1, None)
        return float(trapezoid((h**2 * filled)[near], np.log(h[near])) + trapezoid((h * filled)[far], h[far]))

    def threshold_db(self) -> float:
        """Walk down from an integrated SNR of 40 dB, where the bound is taken to be on its line."""
        top = 40 - 10 * np.log10(self.energy.mean())

        def excess(snr_db: float) -> float:
            return snr_db + 10 * np.log10(self.mse(10 ** (snr_db / 10)))

        line, levels = excess(top), top - np.concatenate([[0, 5, 10], np.arange(15, 41)])
        if excess(top + 10) > line + 1:
            return np.inf
        previous = 0.0
        for above, level in pairwise(levels):
            now = excess(level) - line
            if now > 1:
                return float(np.interp(1, [previous, now], [above, level]))
            previous = now
        return -np.inf


def _compare(model: LinkModel, sent: Array, first: Array, second: Array) -> tuple[Array, Array]:
    """The mean energy, and 1 − |correlation|², of the echoes at two positions (pairs, frames, 2)."""
    shape, every = first.shape[:2], model.echoes(sent)
    first, second = first.reshape(-1, first.shape[-1]), second.reshape(-1, first.shape[-1])
    energies, losses = np.empty(len(first)), np.empty(len(first))
    for part in batches(len(first), model.size):
        echoes = every.take(np.arange(part.start, part.stop) % len(sent))
        a, b = echoes.echo(*first[part].T), echoes.echo(*second[part].T)
        own, others = np.maximum(energy(a), 1e-100), np.maximum(energy(b), 1e-100)
        across = b - a * (np.einsum("fn,fn->f", a.conj(), b) / own)[:, None]  # no cancellation when a ≈ b
        energies[part], losses[part] = (own + others) / 2, np.clip(energy(across) / others, 0, 1)
    return energies.reshape(shape), losses.reshape(shape)


def error_probability(snr: Array, loss: Array) -> Array:
    """The least error probability between two signals of unknown phase, E/N0 = `snr` and |ρ|² = 1 − `loss`.

    It is (1/2π)·∫ exp(−snr·loss/(2(1 + |ρ|·cos θ))) dθ over 0 … π, equal to the usual Marcum-Q form.
    """
    exponent, correlation = -snr * loss / 2, np.sqrt(1 - loss)
    total = np.zeros(np.broadcast(exponent, correlation).shape)
    for cosine in _ANGLES:
        total += np.exp(np.maximum(exponent / (1 + correlation * cosine), -700))
    return total / (2 * len(_ANGLES))
