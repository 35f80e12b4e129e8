"""Facts about a waveform, found by sending a fixed random frame through its methods.

Users may subclass a waveform, so its class does not show which fast paths are valid. Two different linear
maps almost surely differ on a random input, so one frame is enough to compare them.
"""

import numpy as np

from waveforms._arrays import Array, complex_normal, energy
from waveforms._modulation.daft import idaft
from waveforms._modulation.linear import LinearWaveform
from waveforms._modulation.waveform import Waveform, block_shape, from_blocks, to_blocks
from waveforms._subclasses import built_in, once, overrides

TOLERANCE = 1e-6  # results with a smaller relative error count as equal


def probe(*shape: int) -> Array:
    """Return complex Gaussian values that are the same on every call."""
    return complex_normal(np.random.default_rng(0), shape)


def relative_error(actual: Array, expected: Array) -> float:
    """Return ‖actual − expected‖/‖expected‖, or infinity if `actual` is not finite."""
    if not np.isfinite(actual).all():
        return np.inf
    return float(np.linalg.norm(actual - expected) / (np.linalg.norm(expected) or 1.0))


@once
def require_unitary(waveform: Waveform) -> None:
    """Refuse a modulator that is not unitary, because every SNR and bound would be silently wrong."""
    if isinstance(waveform, LinearWaveform) or built_in(waveform):  # probing a huge frame takes seconds
        return
    name = type(waveform).__name__
    symbols = probe(2, waveform.n_symbols * waveform.n_subcarriers)
    blocks = to_blocks(waveform, symbols)
    ratios = energy(blocks.reshape(2, -1)) / energy(symbols)
    if not np.all(np.abs(ratios - 1) < TOLERANCE):
        raise ValueError(
            f"{name}.synthesize multiplies a frame's energy by {ratios[0]:.6g}; make it unitary "
            '(for an FFT, pass norm="ortho"), or subclass LinearWaveform.'
        )
    error = relative_error(from_blocks(waveform, blocks), symbols)
    if error > TOLERANCE:
        raise ValueError(
            f"{name}.analyze does not undo synthesize (relative error {error:.2g}); "
            "apply the conjugate transpose of each step, in reverse order."
        )


@once
def prefix_weights(waveform: Waveform) -> Array | None:
    """Return w, shaped (blocks, P), if each prefix is w times its block's last P samples, or else None."""
    blocks = probe(*block_shape(waveform))
    if isinstance(waveform, LinearWaveform) or waveform.prefix_length > blocks.shape[1]:
        return None
    weights = np.asarray(waveform.prefix(np.ones_like(blocks)))
    tails = blocks[:, blocks.shape[1] - waveform.prefix_length :]
    return weights if relative_error(waveform.prefix(blocks), weights * tails) < TOLERANCE else None


@once
def keeps_blocks_apart(waveform: Waveform) -> bool:
    """Return whether the samples of each block depend only on the symbols that stand in its place."""
    n_blocks, length = block_shape(waveform)
    symbols = probe(n_blocks, length)
    factors = np.arange(1, n_blocks + 1)[:, None]  # only such a waveform passes a factor per block through
    scaled = to_blocks(waveform, (factors * symbols).ravel())
    return relative_error(scaled, factors * to_blocks(waveform, symbols.ravel())) < TOLERANCE


def modulator_adjoint(waveform: Waveform, samples: Array) -> Array | None:
    """Apply the adjoint of `modulate` to `samples` (..., n_samples), which gives (..., M·N).

    The result is None if the adjoint is only available as a dense matrix.
    """
    if isinstance(waveform, LinearWaveform):
        if not overrides(waveform, LinearWaveform, "adjoint"):
            return None
        return np.reshape(waveform.adjoint(samples), (*samples.shape[:-1], -1))
    weights = prefix_weights(waveform)
    if weights is None:
        return None
    # The adjoint of copying a block's tail into its prefix adds the prefix back onto the tail.
    n_blocks, prefix_length = weights.shape
    blocks = samples.reshape(*samples.shape[:-1], n_blocks, -1)
    folded = blocks[..., prefix_length:].astype(complex)
    folded[..., folded.shape[-1] - prefix_length :] += weights.conj() * blocks[..., :prefix_length]
    return from_blocks(waveform, folded)


def daft_rates(waveform: Waveform) -> tuple[float, float] | None:
    """Return the waveform's `chirp_rates` if its modulator really is that inverse DAFT, or else None."""
    rates = waveform.chirp_rates
    if rates is None or waveform.symbols_per_prefix != 1 or isinstance(waveform, LinearWaveform):
        return None
    grid = probe(waveform.n_symbols, waveform.n_subcarriers)
    actual = to_blocks(waveform, grid.ravel())
    expected = idaft(grid, *rates)
    phase = np.vdot(expected, actual) / np.vdot(expected, expected)
    return rates if relative_error(actual, phase * expected) < TOLERANCE else None
