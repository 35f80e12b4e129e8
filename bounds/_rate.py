"""The data rate that a frame leaves."""

import warnings

import numpy as np
from numpy.typing import ArrayLike

from bounds._alphabet import information
from bounds._fisher.blocks import Blocks, Scene, blocks_of, moments_of
from bounds._fisher.coupling import Coupling
from waveforms import PSK, Constellation, Gaussian, Link, SymbolSource
from waveforms._core import (
    MAX_TARGETS,
    Array,
    Draw,
    LinkModel,
    Mean,
    Sampler,
    SceneLike,
    Source,
    checks,
    model_of,
    power,
    tracked,
    unwrapped,
)

RECEIVERS = ("optimal", "lmmse")
SETTLED = 0.004  # the relative standard error of a mean over a scene: 99% of them are within 1%
_MOST_DRAWS = 2**16


def achievable_rate(
    link: Link,
    targets: SceneLike,
    *,
    snr_db: ArrayLike,
    symbols: Source | None = None,
    receiver: str = "optimal",
    constellation: Constellation | Gaussian | None = None,
    snr_reference: float | None = None,
    seed: int = 0,
) -> Array:
    """Bits for each sample sent, prefixes included, for a receiver that knows H.

    For Gaussian data, with G = H·diag(√data power) and A = I + Gᴴ·G/N0, the best receiver gets log2 det A a
    frame, and one that decodes each symbol from its LMMSE estimate gets −Σ log2 (A⁻¹)_ii. With arrays, H runs
    from all streams to all elements. The limits on size are those of `crb(..., data="unknown")`.

    Parameters
    ----------
    targets : the paths, or any scene. Over a random one this is the mean rate, to about 1%, by `seed`.
    snr_db : a number or an array, whose shape the result has.
    symbols : a `PilotFrame`, or any source that states its moments (default: the waveform's own). Its
        mean is the pilots, which carry nothing. Its own alphabet plays no part.
    receiver : "optimal" or "lmmse".
    constellation : the data's alphabet, if not Gaussian. LMMSE then gets its mutual information at each
        symbol's SINR. For the best receiver the result is an upper bound: the lesser of the Gaussian rate
        and what the symbols would carry without interference.
    snr_reference : the gain whose SNR is `snr_db`. By default the scene's own, or the first path's.

    >>> from waveforms import OFDM, CyclicChannel, Target
    >>> link = Link(OFDM(n_subcarriers=12, sample_rate=1e6, prefix_length=4), CyclicChannel())
    >>> print(f"{achievable_rate(link, Target(delay=1e-6), snr_db=0):.3f}")  # log2(1 + 1) × 12/16
    0.750
    """
    model, snr, seed = model_of(link), checks.snr(snr_db), checks.integer("seed", seed)
    checks.choice("receiver", receiver, RECEIVERS)
    sampler = Sampler.of(targets, [link], snr_reference)
    first, moments = first_draws(sampler, link), moments_of(model, symbols)
    alphabet = _alphabet(model, constellation)
    if not moments.power.any() or not snr.size:
        return np.zeros(snr.shape)[()]

    def rates(draw: Draw) -> Array:
        scenes = (
            Scene(model.position(at), gains, snr.ravel() * own)
            for at, gains, own in tracked(draw.each(), "scene")
        )
        nats = [_nats(blocks_of(link, moments, each), receiver, alphabet) for each in scenes]
        return np.array(nats) / np.log(2) / link.waveform.n_samples

    if sampler.random:
        mean = sampler.mean(
            rates, model.names, seed, error=SETTLED, enough=lambda done: len(done) >= _MOST_DRAWS
        )
    else:
        mean = Mean(rates(first)[0], 0.0, 1)
    if first.noise_note:
        warnings.warn(f"In this scene {first.noise_note}", stacklevel=2)
    if 2 * mean.error > 0.01:
        warnings.warn(
            f"The rate is uncertain by {2 * mean.error:.1%} after {mean.draws} draws.", stacklevel=2
        )
    if constellation is None and isinstance(symbols, SymbolSource):
        _warn_if_beyond(
            link, symbols, mean.values.max() * link.waveform.n_samples / np.count_nonzero(moments.power)
        )
    return mean.values.reshape(snr.shape)[()]


def _alphabet(model: LinkModel, constellation: object) -> Constellation | None:
    if constellation is None or type(constellation) is Gaussian:
        return None
    alphabet = checks.instance("constellation", constellation, Constellation, "QAM(16)")
    if type(alphabet).draw is not Constellation.draw:
        raise ValueError(
            f"{type(alphabet).__name__}.draw is overridden, but a rate goes by points and probabilities; "
            "pass constellation=Constellation(points, probabilities=...)."
        )
    if model.real_symbols and np.abs(alphabet.points.imag).max() > 1e-9:
        raise ValueError(
            f"constellation={alphabet!r} is complex, but {model.waveform.label} carries real symbols; pass "
            "real points."
        )
    return alphabet


def _warn_if_beyond(link: Link, symbols: SymbolSource, bits: float) -> None:
    """Warn if `symbols` names an alphabet that plainly cannot carry so many `bits` a data symbol."""
    data = unwrapped(symbols, (link.waveform.n_symbols, link.waveform.n_subcarriers))[2]
    usual = data is not symbols and data == PSK(4)  # what a frame holds if it is told nothing
    if isinstance(data, Constellation) and not usual and bits > (most := np.log2(len(data.points))):
        warnings.warn(
            f"This rate is for Gaussian data: {bits:.3g} bits a symbol, where {data!r} carries {most:.3g} at "
            "most. Pass that as constellation= for its own rate, or constellation=Gaussian() to keep this "
            "one.",
            stacklevel=3,
        )


def first_draws(sampler: Sampler, link: Link) -> Draw:
    """A few draws of a random scene, or the one of a fixed scene, if bounds and rates can take them."""
    draw = sampler.first(model_of(link).names, 16 if sampler.random else 1)
    if not draw.gains.size:
        raise ValueError(f"targets={checks.show(sampler.targets)} is empty; pass at least one Target.")
    checks.size_limit(
        "For bounds and rates, the number of paths", draw.gains.shape[1], MAX_TARGETS, "pass fewer"
    )
    model_of(link).position(draw.places)
    return draw


def _nats(blocks: Blocks, receiver: str, alphabet: Constellation | None) -> Array:
    """A frame's, at each SNR. Real data see a real channel, which carries half of what a complex one does."""
    half = 0.5 if blocks.model.real_symbols else 1.0
    if receiver == "lmmse":
        sinr = _lmmse(blocks)
        return (half * np.log1p(sinr) if alphabet is None else information(alphabet, half * sinr)).sum(axis=1)
    gaussian = half * _optimal(blocks)
    if alphabet is None:
        return gaussian
    return np.minimum(
        gaussian, information(alphabet, half * _energies(blocks) / blocks.scene.noise[:, None]).sum(axis=1)
    )


def _matrix(blocks: Blocks, block: int) -> Array:
    """G. For real data, its real part above its imaginary one, each with half of the noise."""
    matrix = blocks.matrix(block)
    return np.sqrt(2) * np.vstack([matrix.real, matrix.imag]) if blocks.model.real_symbols else matrix


def _energies(blocks: Blocks) -> Array:
    """Each data symbol's, at the receiver."""
    used, spread = blocks.moments.power > 0, blocks.spread
    energies = np.zeros(used.shape)
    for group in blocks.groups():
        energies[group[:, None], np.flatnonzero(used[group[0]])] = power(_matrix(blocks, group[0])).sum(
            axis=0
        )
    if spread is None:
        return energies[used]
    on_grid = np.einsum("nbk,bn->kn", power(spread.matrices), energies) * spread.power
    return (on_grid / np.maximum(spread.power.max(axis=0), 1e-300))[spread.power > 0]


def _optimal(blocks: Blocks) -> Array:
    noise, spread = blocks.scene.noise, blocks.spread
    nats = np.zeros(len(noise))
    for group in tracked(blocks.groups(), "rate"):
        values = np.linalg.svd(_matrix(blocks, group[0]), compute_uv=False)
        nats += len(group) * np.log1p(values**2 / noise[:, None]).sum(axis=1)
    if spread is not None and len(spread.coupled):
        nats += [np.linalg.slogdet(each.core(k))[1] for each, k in Coupling.at_each(blocks, spread, noise)]
    return nats


def _lmmse(blocks: Blocks) -> Array:
    """Each data symbol's SINR. Its mean square error and what that lacks of 1 are summed apart: either may
    be tiny."""
    noise, spread, used = blocks.scene.noise[:, None], blocks.spread, blocks.moments.power > 0
    shares = np.zeros((2, len(noise), *used.shape))
    for group in tracked(blocks.groups(), "rate"):
        matrix = _matrix(blocks, group[0])
        _, values, right = np.linalg.svd(matrix, full_matrices=len(matrix) < matrix.shape[1])
        ratios = np.pad(values, (0, len(right) - len(values))) ** 2 / noise
        own = np.array([1 / (1 + ratios), ratios / (1 + ratios)]) @ power(right)
        shares[:, :, group[:, None], np.flatnonzero(used[group[0]])] = own[:, :, None]
    if spread is not None:
        shares, used = np.einsum("nbk,xsbn->xskn", power(spread.matrices), shares), spread.power > 0
    if spread is not None and len(spread.coupled):
        kept = np.divide(spread.power, spread.power.max(axis=0), out=np.ones(used.shape), where=used)
        removed = [each.removed(k) for each, k in Coupling.at_each(blocks, spread, noise[:, 0])]
        shares[0] -= removed
        shares[1] += np.array(removed) - (1 - kept)
    error, explained = shares[:, :, used]
    return explained / error
