"""A frame's rate from the matrices of its blocks.

With G = H·diag(√data power) and noise of covariance Q, let A = I + Gᴴ·Q⁻¹·G. The best receiver gets log det
A, and the LMMSE estimate of symbol j has the mean square error (A⁻¹)_jj (Tse and Viswanath, 2005, chapter 8).
Q is N0·I for a known channel; estimation.py gives it for an estimated one.
"""

from collections.abc import Sequence

import numpy as np

from bounds._fisher.blocks import Blocks, Jacobians, combined
from bounds._fisher.whitening import Whitening, suits_cholesky, total_power
from bounds._rate.receiver import Receiver
from waveforms._core import Array, energy, power, tracked

_FAINT = 0.01  # the mean SNR of a symbol below which a Cholesky factor would lose digits of its rate


def sent_echoes(jacobians: Jacobians) -> Array:
    """Return the echoes of the data symbols and then of the pilots: (scenes, blocks, S, J + 1, size).

    The error of the pilots' echo disturbs a block as that of one more data symbol would. Each group of
    `jacobians` must be a single block.
    """
    return np.concatenate([jacobians.data, jacobians.pilots.swapaxes(2, 3)], axis=3)


def error_echoes(jacobians: Jacobians, errors: Array) -> Array:
    """Return vectors v such that Q = N0·I + Σ v·vᴴ, shaped (scenes, blocks, count, size).

    `errors` (scenes, count, P) are the directions of `Errors` at one SNR.
    """
    on_slopes = errors[:, None] @ jacobians.weights[:, :, 0]
    fewer = np.asarray(np.linalg.qr(on_slopes, mode="r"))  # no more than S errors, with the same covariance
    echoes = combined(fewer, sent_echoes(jacobians))
    return echoes.reshape(*echoes.shape[:2], -1, echoes.shape[-1])


def posterior(channel: Array, noise: Array) -> Whitening:
    """Return the whitening of N0·A, for the `channel` G (scenes, groups, J, size) in white `noise`."""
    vectors = channel.swapaxes(2, 3)
    if suits_cholesky(channel, noise) and np.all(total_power(channel) > _FAINT * channel.shape[2] * noise):
        return Whitening.by_cholesky(vectors, noise)
    return Whitening.by_singular_values(vectors, noise, thin=False)


def exact_nats(blocks: Blocks, receivers: Sequence[Receiver], errors: Array | None) -> Array:
    """Return the nats that each of `receivers` gets from a frame, shaped (scenes, receivers, SNRs).

    `errors` are the directions of `Errors`, if the channel is estimated. All receivers have one distortion.
    """
    noise = blocks.channels.paths.noise
    totals = _Totals(blocks, receivers[0].distortion)
    for part in tracked(blocks.parts(grouped=errors is None), "rate"):
        jacobians = blocks.jacobians(part)
        channel = jacobians.channel
        if blocks.model.real_symbols:  # each of the real and imaginary parts meets half of the noise
            channel = np.sqrt(2) * np.concatenate([channel.real, channel.imag], axis=3) + 0j
        if errors is None or not errors.shape[2]:
            totals.add(part, slice(None), channel, noise)
            continue
        for level in range(noise.shape[1]):
            levels = slice(level, level + 1)
            whitening = Whitening.of(error_echoes(jacobians, errors[:, level]), noise[:, levels])
            whitened = whitening.scaled(whitening.rotate(channel), 0)
            totals.add(part, levels, whitened, np.ones((len(noise), 1)))
    return np.stack([totals.nats(receiver) for receiver in receivers], axis=1)


class _Totals:
    """Collects what the receivers' rates depend on, over the blocks of a frame."""

    def __init__(self, blocks: Blocks, distortion: float) -> None:
        self.blocks = blocks
        self.distortion = distortion
        self.log_det = np.zeros(blocks.channels.paths.snr.shape)
        # For each symbol: its mean square error, one minus that, and its SNR without interference.
        self.by_symbol = np.zeros((3, *self.log_det.shape, *blocks.moments.power.shape))

    def add(self, part: Array, levels: slice, channel: Array, noise: Array) -> None:
        """Add the blocks `part` at the SNRs `levels`, from their `channel` in white `noise`."""
        whitening = posterior(channel, noise)
        log_det = whitening.log_det
        if self.distortion:  # what the distortion would carry is no data
            log_det = log_det - posterior(channel, noise / self.distortion).log_det
        self.log_det[:, levels] += part.shape[1] * log_det.sum(axis=1)
        alone = energy(channel)[:, :, None] / noise[:, None, :, None]
        values = np.array([*whitening.diagonals(noise), alone]).swapaxes(2, 3)
        self.by_symbol[:, :, levels, part[..., None], self.blocks.columns] = values[..., None, :]

    def nats(self, receiver: Receiver) -> Array:
        """Return a frame's nats, shaped (scenes, SNRs)."""
        cut = self.blocks.cut
        values = self.by_symbol
        used = self.blocks.moments.power > 0
        if cut is not None and cut.spread is not None:
            values = np.einsum("nbk,...bn->...kn", power(cut.spread), values)
        error, explained, alone = values[..., used]
        if receiver.kind == "lmmse":
            return receiver.nats(explained / error)
        gaussian = receiver.dimensions * self.log_det
        if receiver.alphabet is None:
            return gaussian
        return np.minimum(gaussian, receiver.nats(alone))
