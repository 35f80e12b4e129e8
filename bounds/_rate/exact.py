"""A frame's rate from the singular values of its blocks."""

from collections.abc import Callable
from functools import partial

import numpy as np

from bounds._fisher.blocks import Blocks
from bounds._rate.receiver import Receiver
from waveforms._core import Array, batches, power, tracked

Columns = Callable[[int], Array]


def exact_nats(blocks: Blocks, receiver: Receiver, errors: list[Array] | None) -> Array:
    """A frame's, at each SNR. `errors` are the weights of `Errors`, if the channel is estimated."""
    if errors is None:
        return _nats(blocks, receiver, partial(_matrix, blocks), list(blocks.groups()), blocks.scene.noise)
    groups = list(np.arange(len(blocks.mixes))[:, None])
    each = zip(errors, blocks.scene.noise, strict=True)
    return np.concatenate(
        [_nats(blocks, receiver, partial(_whitened, blocks, *own), groups, np.ones(1)) for own in each]
    )


def _matrix(blocks: Blocks, block: int) -> Array:
    """G. For real data, its real part above its imaginary one, each with half of the noise."""
    matrix = blocks.matrix(block)
    return np.sqrt(2) * np.vstack([matrix.real, matrix.imag]) if blocks.model.real_symbols else matrix


def _whitened(blocks: Blocks, errors: Array, noise: float, block: int) -> Array:
    """Q^−½·G of one block."""
    model, count = blocks.model, int(np.count_nonzero(blocks.moments.power[block]))
    sent = np.vstack([blocks.data(block, np.eye(count)), blocks.moments.pilots[block]])
    weights = np.einsum("ekr,krs->eks", errors, blocks.turned[block])
    covariance = noise * np.eye(model.size, dtype=complex)
    for part in batches(len(sent), model.size * weights[0].size if len(weights) else 1, 2**20):
        jacobians = model.echoes(sent[part]).jacobians(blocks.scene.coords[None])
        rows = np.tensordot(weights, jacobians, ([1, 2], [1, 2])).reshape(-1, model.size)
        covariance += rows.T @ rows.conj()
    values, axes = np.linalg.eigh(covariance)
    return (axes / np.sqrt(np.maximum(values, noise))).conj().T @ blocks.matrix(block)


def _nats(blocks: Blocks, receiver: Receiver, columns: Columns, groups: list[Array], noise: Array) -> Array:
    """`columns` gives a block's G, which those of its group share."""
    used, noise = blocks.moments.power > 0, noise[:, None]
    gaussian, values = np.zeros(len(noise)), np.zeros((2, len(noise), *used.shape))
    for group in tracked([each for each in groups if used[each[0]].any()], "rate"):
        matrix = columns(group[0])
        if receiver.kind == "lmmse":
            # A symbol's mean square error and what that lacks of 1 are summed apart: either may be tiny.
            _, singular, right = np.linalg.svd(matrix, full_matrices=len(matrix) < matrix.shape[1])
            ratios = np.pad(singular, (0, len(right) - len(singular))) ** 2 / noise
            own = np.array([ratios / (1 + ratios), 1 / (1 + ratios)]) @ power(right)
        else:
            ratios = np.linalg.svd(matrix, compute_uv=False) ** 2 / noise
            gaussian += len(group) * (np.log1p(ratios) - np.log1p(receiver.distortion * ratios)).sum(axis=1)
            own = np.array(np.broadcast_arrays(power(matrix).sum(axis=0), noise))
        values[:, :, group[:, None], np.flatnonzero(used[group[0]])] = own[:, :, None]
    if (spread := blocks.spread) is not None:
        values, used = np.einsum("nbk,xsbn->xskn", power(spread.matrices), values), spread.power > 0
    signal, disturbance = values[:, :, used]
    if receiver.kind == "lmmse":
        return receiver.nats(signal / disturbance)
    gaussian *= receiver.dimensions
    return (
        gaussian if receiver.alphabet is None else np.minimum(gaussian, receiver.nats(signal / disturbance))
    )
