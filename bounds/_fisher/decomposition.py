"""One block in the singular vectors of its data's channel, where every SNR is a mere weighting."""

import numpy as np

from bounds._fisher.blocks import Blocks
from waveforms._core import Array, batches, tracked


class Decomposition:
    """G = U·S·Vᴴ of a block, and the targets' jacobians between those bases.

    R = G·Gᴴ + N0·I is then diagonal. Where G is tall, U is thin, and what it leaves of a vector follows
    as further rows. Nothing is squared or subtracted before the noise is added, so high SNRs stay exact.

    Attributes
    ----------
    values : S, with zeros for the rows that the data do not reach.
    right : Vᴴ, shaped (rank, data symbols).
    jacobians : each jacobian of each target applied to the columns of V, shaped (jacobians, rank, rows).
    """

    def __init__(self, blocks: Blocks, block: int) -> None:
        self.blocks, matrix = blocks, blocks.matrix(block)
        self.thin = len(matrix) > 2 * matrix.shape[1]
        left, values, right = np.linalg.svd(matrix, full_matrices=not self.thin)
        del matrix
        self.adjoint, rank = np.conjugate(left, out=left), len(values)
        self.right, self.values = right[:rank], np.pad(values, (0, len(left) - rank * (not self.thin)))
        count = blocks.scene.coords.size + len(blocks.scene.coords)
        self.jacobians = np.empty((count, rank, len(self.values)), complex)
        for part in tracked(batches(rank, count * len(left), 2**20), "bound"):
            self.jacobians[:, part] = self.apply(blocks.data(block, self.right[part].conj())).swapaxes(0, 1)

    def apply(self, symbols: Array) -> Array:
        """The jacobians of a block's `symbols` (frames, ·) in the left basis, shaped (frames, jacobians,
        rows)."""
        model = self.blocks.model
        jacobians = model.echoes(symbols).jacobians(self.blocks.scene.coords[None]).reshape(-1, model.size)
        inside = jacobians @ self.adjoint
        if self.thin:
            inside = np.hstack([inside, jacobians - (inside.conj() @ self.adjoint.T).conj()])
        return inside.reshape(len(symbols), -1, len(self.values))

    def whitening(self, noise: float) -> Array:
        """The diagonal of R^−½."""
        return 1 / np.sqrt(self.values**2 + noise)


def real_gram(left: Array, right: Array) -> Array:
    """Re Σ conj(left[i])·right[j], over all axes but the first."""
    first, second = (np.ascontiguousarray(each).reshape(len(each), -1).view(float) for each in (left, right))
    return first @ second.T
