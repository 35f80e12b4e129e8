"""Fisher information when the receiver knows the pilots and the data's power, but not the data.

With Gaussian data y ~ CN(H·p, R), where R = H·diag(w)·Hᴴ + N0·I, and by Slepian and Bangs

    I_ij = 2·Re (∂_iH·p)ᴴ·R⁻¹·(∂_jH·p) + tr(R⁻¹·∂_iR·R⁻¹·∂_jR).
"""

from collections.abc import Collection, Iterator

import numpy as np
from scipy.linalg import block_diag

from bounds._fisher.blocks import Blocks, Scene, blocks_of, moments_of
from bounds._fisher.coupling import Correction, Coupling
from bounds._fisher.decomposition import Block, Decomposition, real_gram
from bounds._fisher.inverse import coordinate_variances, pseudo_inverse
from bounds._fisher.parameters import Normalised, normalised_information, outer, parameter_cells
from waveforms import Link, SymbolSource
from waveforms._core import Array, Source, batches, checks, model_of, power, tracked

_SAFE_DB = 60


def unknown_data_information(link: Link, source: Source | None, scene: Scene) -> Normalised:
    """The information at each of the scene's SNRs, on a first axis."""
    model = model_of(link)
    moments, (positions, gains, snr) = moments_of(model, source), scene
    if not moments.power.any():
        matrix, scales = normalised_information(
            model, model.grams(moments.pilots, positions), positions, gains
        )
        return Normalised(matrix.repeat(len(snr), axis=0), scales / np.sqrt(snr)[:, None])
    if model.real_symbols:
        raise ValueError(
            f"data='unknown' takes the data to be circular, but those of {link.waveform.label} are real; use "
            "the bound for known data, or that of the pilots alone."
        )
    blocks = blocks_of(link, moments, scene)
    noise = np.append(scene.noise, [10 ** (-_SAFE_DB / 10)] * (scene.highest_db > _SAFE_DB))
    matrices = _summed(blocks, noise, model.cell)
    # Parameters grow with the SNR at different rates, so each is scaled by its own information. What is
    # mere rounding must stay small, so never by less than a target's would be if the data were noise.
    level = moments.power.max()
    least = (power(moments.pilots).sum() + moments.power.sum() * level / (level + noise)) / (level + noise)
    norms = np.sqrt(np.maximum(np.einsum("sii->si", matrices), least[:, None]))
    matrices /= outer(norms)
    if len(noise) > len(snr):
        _require_same_rank(matrices[noise <= noise[-1]], scene)
    cells = parameter_cells(model, positions)
    cells[:, 0] = np.abs(gains)
    scales = (cells / np.abs(scene.relative)[:, None]).ravel() / norms
    return Normalised(matrices[: len(snr)], scales[: len(snr)])


def unknown_data_variances(
    link: Link, source: SymbolSource, positions: Array, gains: Array, snr: Array, known: Collection[str] = ()
) -> Array:
    """As `position_variances`, for one scene with unknown data, at the power ratios `snr`: (SNRs, K, D)."""
    information = unknown_data_information(link, source, Scene(positions, gains, np.ravel(snr)))
    return coordinate_variances(model_of(link), information, known)


def unknown_data_blocks(link: Link, source: SymbolSource, positions: Array, gains: Array, snr: Array) -> int:
    """The number of equal blocks that `unknown_data_variances` works on, which sets its cost."""
    moments = moments_of(model_of(link), source)
    if not moments.power.any():
        return link.waveform.n_symbols
    return len(blocks_of(link, moments, Scene(positions, gains, np.ravel(snr))).mixes)


def _require_same_rank(matrices: Array, scene: Scene) -> None:
    """What can be identified does not depend on the noise. If it seems to, rounding has taken over."""
    if np.ptp(np.einsum("sii->s", pseudo_inverse(matrices)[1])) > 0.5:
        raise checks.SizeLimitError(
            f"snr_db puts the strongest target at {scene.highest_db:.4g} dB, where rounding hides part of "
            f"what this frame says; pass {_SAFE_DB} dB or less."
        )


def _summed(blocks: Blocks, noise: Array, cell: Array) -> Array:
    """The information on each parameter in its `cell`, as if every target were as strong as the strongest."""
    count, width = blocks.scene.positions.shape
    parameters, spread = count * (2 + width), blocks.spread
    totals = np.zeros((len(noise), parameters, parameters))
    coupled = 0 if spread is None else len(spread.coupled)
    held = len(blocks.mixes) * coupled * (2 * parameters * coupled + blocks.model.sent_size)
    for part in batches(len(noise), held, 2**24):
        corrections = []
        if spread is not None and coupled:
            coupling = Coupling(blocks, spread, noise[part])
            corrections = [Correction(coupling, k, level, parameters) for k, level in enumerate(noise[part])]
        for block in _each(blocks, cell):
            totals[part] += _information(block, noise[part])
            for correction in corrections:
                correction.add(block)
            del block  # or two decompositions would be held at once
        for total, correction in zip(totals[part], corrections, strict=False):
            total += correction.result()
    return totals


def _each(blocks: Blocks, cell: Array) -> Iterator[Block]:
    gains = blocks.scene.gains
    rows = block_diag([[1], [1j]], np.diag(cell)) * (gains / np.abs(gains))[:, None, None]
    for number, first in tracked([(each, group[0]) for group in blocks.groups() for each in group], "bound"):
        if number == first:
            basis = None
        basis = basis or Decomposition(blocks, number)
        weights = block_diag(*(rows @ blocks.mixes[number]))
        yield Block(number, basis, weights, weights @ basis.apply(blocks.moments.pilots[None, number])[0])


def _information(block: Block, noise: Array) -> Array:
    """One block's share at each noise power. With A_i = Uᴴ·∂_iG·V, ∂_iR is A_i·S + S·A_iᴴ."""
    jacobians, values = block.basis.jacobians, block.basis.values
    whites, rank = [block.basis.whitening(level) for level in noise], jacobians.shape[1]
    totals = np.array([2 * real_gram(block.mean * white, block.mean * white) for white in whites])
    for part in batches(rank, len(block.weights) * len(values), 2**17):
        # Columns `part` of the Hermitian ∂R, from the diagonal down. Each entry below stands for two.
        start, own = part.start, part.stop - part.start
        slopes = np.tensordot(block.weights, jacobians[:, part, start:] * values[part, None], 1)
        mirrored = np.tensordot(block.weights, jacobians[:, start:, part] * values[start:rank, None], 1)
        slopes[:, :, : rank - start] += mirrored.conj().swapaxes(1, 2)
        slopes[:, :, own:] *= np.sqrt(2)
        for total, white in zip(totals, whites, strict=True):
            whitened = slopes.view(float) * (white[part, None] * white[start:].repeat(2))
            total += real_gram(whitened, whitened)
    return totals
