"""The data rate that a frame leaves."""

import warnings

import numpy as np
from numpy.typing import ArrayLike

from bounds._fisher.blocks import Blocks, Scene, blocks_of, moments_of
from bounds._fisher.coupling import Coupling
from waveforms import Link
from waveforms._core import (
    MAX_TARGETS,
    Array,
    Draw,
    Sampler,
    SceneLike,
    Source,
    checks,
    model_of,
    power,
    tracked,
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
    snr_reference: float | None = None,
    seed: int = 0,
) -> Array:
    """Bits for each sample sent, prefixes included, for Gaussian data and a receiver that knows H.

    With G = H·diag(√data power) and A = I + Gᴴ·G/N0, the best receiver gets log2 det A a frame, and
    one that decodes each symbol from its LMMSE estimate gets −Σ log2 (A⁻¹)_ii. With arrays, H runs
    from all streams to all elements. The limits on size are those of `crb(..., data="unknown")`.

    Parameters
    ----------
    targets : the paths, or any scene. Over a random one this is the mean rate, to about 1%, by `seed`.
    snr_db : a number or an array, whose shape the result has.
    symbols : a `PilotFrame`, or any source that states its moments (default: the waveform's own). Its
        mean is the pilots, which carry nothing. Its constellation plays no part.
    receiver : "optimal" or "lmmse".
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
    if not moments.power.any() or not snr.size:
        return np.zeros(snr.shape)[()]

    def rates(draw: Draw) -> Array:
        scenes = (
            Scene(model.position(at), gains, snr.ravel() * own)
            for at, gains, own in tracked(draw.each(), "scene")
        )
        nats = [
            (_optimal if receiver == "optimal" else _lmmse)(blocks_of(link, moments, each)) for each in scenes
        ]
        return np.array(nats) / np.log(2) / link.waveform.n_samples

    if not sampler.random:
        return rates(first)[0].reshape(snr.shape)[()]
    mean = sampler.mean(rates, model.names, seed, error=SETTLED, enough=lambda done: len(done) >= _MOST_DRAWS)
    if first.noise_note:
        warnings.warn(f"In this scene {first.noise_note}", stacklevel=2)
    if 2 * mean.error > 0.01:
        warnings.warn(
            f"The rate is uncertain by {2 * mean.error:.1%} after {mean.draws} draws.", stacklevel=2
        )
    return mean.values.reshape(snr.shape)[()]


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


def _optimal(blocks: Blocks) -> Array:
    noise, spread = blocks.scene.noise, blocks.spread
    nats = np.zeros(len(noise))
    for group in tracked(blocks.groups(), "rate"):
        values = np.linalg.svd(blocks.matrix(group[0]), compute_uv=False)
        nats += len(group) * np.log1p(values**2 / noise[:, None]).sum(axis=1)
    if spread is not None and len(spread.coupled):
        nats += [np.linalg.slogdet(each.core(k))[1] for each, k in Coupling.at_each(blocks, spread, noise)]
    return nats


def _lmmse(blocks: Blocks) -> Array:
    """Each symbol's mean square error and what it lacks of 1 are summed apart: either may be tiny."""
    noise, spread, used = blocks.scene.noise[:, None], blocks.spread, blocks.moments.power > 0
    shares = np.zeros((2, len(noise), *used.shape))
    for group in tracked(blocks.groups(), "rate"):
        matrix = blocks.matrix(group[0])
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
    return np.log1p(explained / error).sum(axis=1)
