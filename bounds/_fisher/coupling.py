"""Data that couple the blocks, as those beside OTFS's guard do: a correction of low rank.

Each block is first taken to carry its columns' highest power, with covariance R0. The data that this
adds are then taken out again: R = R0 − G·Q·Qᴴ·Gᴴ, with one column of Q for each cell of lower power.
By Woodbury's identity all that joins the blocks is

    C = Q·κ⁻¹·Qᴴ,    κ = I − Qᴴ·Q + Qᴴ·Θ·Q,    Θ = N0·(Gᴴ·G + N0·I)⁻¹,

whose side is the number of blocks times that of the coupled columns.
"""

from collections.abc import Iterator

import numpy as np
from scipy import linalg, sparse

from bounds._fisher.blocks import Blocks, Spread
from bounds._fisher.decomposition import Block, real_gram
from waveforms._core import Array, batches, power, tracked


class Coupling:
    """Q and Θ of a frame, at each of the `noise` powers.

    Attributes
    ----------
    columns : the coupled columns, counted among those that carry data.
    cells : Q, sparse, shaped (blocks × coupled columns, cells of lower power).
    errors : Θ's coupled columns, shaped (SNRs, blocks, data symbols, coupled columns).
    """

    def __init__(self, blocks: Blocks, spread: Spread, noise: Array) -> None:
        coupled, highest, self.count = spread.coupled, spread.power.max(axis=0), len(blocks.mixes)
        self.spread = spread
        self.columns = np.searchsorted(np.flatnonzero(highest), coupled)
        kept = spread.power[:, coupled] / highest[coupled]
        row, column = np.nonzero(kept < 1)
        self.kept = kept[row, column]
        shares = spread.matrices[coupled[column], :, row].T * np.sqrt(1 - self.kept)
        places = np.broadcast_arrays(np.arange(self.count)[:, None] * len(coupled) + column, range(len(row)))
        shape = (self.count * len(coupled), len(row))
        self.cells = sparse.csr_array((shares.ravel(), [each.ravel() for each in places]), shape)
        identity = np.eye(len(np.flatnonzero(highest)))
        self.errors = np.empty((len(noise), self.count, len(identity), len(coupled)), complex)
        for group in tracked(blocks.groups(), "bound"):
            matrix = blocks.matrix(group[0])
            inner = matrix.conj().T @ matrix
            for k, level in enumerate(noise):
                factor = linalg.cho_factor(inner / level + identity, overwrite_a=True)
                self.errors[k, group] = linalg.cho_solve(factor, identity[:, self.columns])

    @classmethod
    def at_each(cls, blocks: Blocks, spread: Spread, noise: Array) -> Iterator[tuple["Coupling", int]]:
        """For each noise power, a coupling that holds it, and its place there."""
        for part in batches(len(noise), spread.power.size * len(spread.coupled), 2**24):
            coupling = cls(blocks, spread, noise[part])
            yield from ((coupling, level) for level in range(part.stop - part.start))

    def core(self, level: int) -> Array:
        """κ at one of the SNRs."""
        within = sparse.block_diag(self.errors[level][:, self.columns], format="csr")
        return (self.cells.conj().T @ (within @ self.cells)).toarray() + np.diag(self.kept)

    def joint(self, level: int) -> Array:
        """C at one of the SNRs, shaped (blocks, coupled columns, blocks, coupled columns)."""
        inverse = linalg.inv(self.core(level), overwrite_a=True)
        return self.by_block(self.cells @ (self.cells.conj() @ inverse.T).T)

    def removed(self, level: int) -> Array:
        """The diagonal of Θ·C·Θ on the grid: by how much less each symbol's LMMSE estimate errs."""
        used = np.flatnonzero(self.spread.power.any(axis=0))
        lower = linalg.cholesky(self.core(level), lower=True)
        root = linalg.solve_triangular(lower, self.cells.conj().T.toarray(), lower=True).conj().T
        root, found = root.reshape(self.count, len(self.columns), -1), np.zeros(self.spread.power.shape)
        for part in batches(len(used), root[:, 0].size, 2**21):
            rows = (self.errors[level][:, part] @ root).swapaxes(0, 1)
            on_grid = self.spread.matrices[used[part]].conj().swapaxes(1, 2) @ rows
            found[:, used[part]] = power(on_grid).sum(axis=2).T
        return found

    def by_block(self, matrix: Array) -> Array:
        """A matrix of C's size, in C's shape."""
        return matrix.reshape((self.count, len(self.columns)) * 2)


class Correction:
    """What the coupling adds to the blocks' Fisher information at one SNR, gathered block by block.

    Whitened by R0, let Z = G·Q and Z_i = ∂_iG·Q, and F_i = ∂_iR0·Z. With b_i = Zᴴ·Z_i, and ν_i = ∂_iκ up
    to its sign, the trace term gains

        2·Re[tr κ⁻¹·(F_i − Z_i)ᴴ·(F_j − Z_j) − tr Z_iᴴ·Z_j − tr κ⁻¹·b_i·b_jᴴ] + tr κ⁻¹·ν_i·κ⁻¹·ν_j.
    """

    def __init__(self, coupling: Coupling, level: int, noise: float, parameters: int) -> None:
        self.coupling, self.level, self.noise = coupling, level, noise
        self.diagonal = np.einsum("bibj->bij", coupling.joint(level)).copy()
        self.total = np.zeros((parameters, parameters))
        self.means = np.empty((parameters, *self.diagonal.shape[:2]), complex)
        self.b, self.nu = np.empty((2, parameters, *self.diagonal.shape), complex)

    def add(self, block: Block) -> None:
        """Take in one block. Every matrix here lacks its factor Q, which `result` supplies."""
        basis, size = block.basis, len(self.coupling.columns)
        rank, white = len(basis.right), basis.whitening(self.noise)[:, None]
        v, gain = basis.right[:, self.coupling.columns], basis.values[:rank, None] * white[:rank]
        z, jacobians = gain * v, basis.jacobians.swapaxes(1, 2)
        z_i = white * np.tensordot(block.weights, jacobians @ v, 1)
        error = white * np.tensordot(block.weights, jacobians @ (self.noise * white[:rank] ** 2 * v), 1)
        back = np.tensordot(block.weights, basis.jacobians[:, :, :rank] @ (white[:rank] * z).conj(), 1)
        self.means[:, block.number] = (block.mean * white.T)[:, :rank] @ z.conj()
        self.b[:, block.number], half = z.conj().T @ z_i[:, :rank], z.conj().T @ error[:, :rank]
        self.nu[:, block.number] = half + half.conj().swapaxes(1, 2)
        error[:, :rank] -= gain * back.conj()  # now Z_i − F_i
        cells = self.coupling.cells[block.number * size : (block.number + 1) * size]
        self.total += 2 * real_gram(error, error @ self.diagonal[block.number])
        self.total -= 2 * real_gram(z_i, z_i @ (cells @ cells.conj().T).toarray())

    def result(self) -> Array:
        """The correction, once every block is in."""
        joint, cells = self.coupling.joint(self.level), self.coupling.cells
        plain = self.coupling.by_block((cells @ cells.conj().T).toarray())
        total = self.total + 2 * real_gram(self.means, np.tensordot(self.means, joint, ([1, 2], [2, 3])))
        for i in tracked(range(len(total)), "bound"):
            total[i] += real_gram(_between(joint, self.nu[i], joint)[None], self.nu)[0]
            total[i] -= 2 * real_gram(_between(joint, self.b[i], plain)[None], self.b)[0]
        return (total + total.T) / 2


def _between(left: Array, middle: Array, right: Array) -> Array:
    """The diagonal blocks of left·blockdiag(middle)·right."""
    size = middle.shape[1]
    return np.array(
        [left[b].reshape(size, -1) @ (middle @ right[:, :, b]).reshape(-1, size) for b in range(len(middle))]
    )
