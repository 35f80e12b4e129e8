"""The data rate that a frame leaves."""

import numpy as np
from numpy.typing import ArrayLike

from bounds._fisher.blocks import Blocks, Scene, blocks_of, moments_of
from bounds._fisher.coupling import Coupling
from waveforms import Link, SymbolSource
from waveforms._core import Array, Targets, as_targets, checks, model_of, power, tracked

RECEIVERS = ("optimal", "lmmse")


def achievable_rate(
    link: Link,
    targets: Targets,
    *,
    snr_db: ArrayLike,
    symbols: SymbolSource | None = None,
    receiver: str = "optimal",
) -> Array:
    """Bits for each sample sent, prefixes included, for Gaussian data and a receiver that knows H.

    With G = H·diag(√data power) and A = I + Gᴴ·G/N0, the best receiver gets log2 det A a frame, and
    one that decodes each symbol from its LMMSE estimate gets −Σ log2 (A⁻¹)_ii. With arrays, H runs
    from all streams to all elements. The limits on size are those of `crb(..., data="unknown")`.

    Parameters
    ----------
    targets : the paths. N0 = |first gain|²/SNR.
    snr_db : a number or an array, whose shape the result has.
    symbols : a `PilotFrame`, or any source that states its moments (default: the waveform's own). Its
        mean is the pilots, which carry nothing. Its constellation plays no part.
    receiver : "optimal" or "lmmse".

    >>> from waveforms import OFDM, CyclicChannel, Target
    >>> link = Link(OFDM(n_subcarriers=12, sample_rate=1e6, prefix_length=4), CyclicChannel())
    >>> print(f"{achievable_rate(link, Target(delay=1e-6), snr_db=0):.3f}")  # log2(1 + 1) × 12/16
    0.750
    """
    model, snr = model_of(link), checks.snr(snr_db)
    checks.choice("receiver", receiver, RECEIVERS)
    scene = Scene(*model.locate(as_targets(targets)), snr.ravel())
    moments = moments_of(model, symbols)
    if not moments.power.any() or not snr.size:
        return np.zeros(snr.shape)[()]
    nats = (_optimal if receiver == "optimal" else _lmmse)(blocks_of(link, moments, scene))
    return (nats / np.log(2) / link.waveform.n_samples).reshape(snr.shape)[()]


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
