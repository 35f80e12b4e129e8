"""The Gaussian likelihood of any number of targets in any channel, from the echoes of single symbols.

With G = H·diag(√w), the samples have mean Hp and covariance R = GGᴴ + N0·I. All is done through
A = GᴴG + N0·I, which is as small as the data are few, whatever the number of antennas.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import get_blas_funcs, get_lapack_funcs

from estimators._ml.frames import Data, Heard, Layout
from estimators._ml.unitary import Undone
from estimators._search.newton import Local, Objective
from waveforms._core import Array, LinkModel, checks, cis, complex_normal, energy, gram, tracked

MAX_ENTRIES = 2**23
NOISE_UNIT = 4.0  # nepers of noise power to one unit of a point's last column


class Scene(NamedTuple):
    """K targets and the noise. A point is these fields end to end; any leading axes are a batch.

    `places` (K·D) are in cells and `phases` in cycles. `excess` is log(noise/N0)/`NOISE_UNIT`: targets
    that are not yet fitted count as noise.
    """

    places: Array
    amplitudes: Array
    phases: Array
    excess: Array

    @classmethod
    def at(cls, points: Array, width: int) -> "Scene":
        count = points.shape[-1] // (width + 2)
        return cls(*np.split(points, count * (width + np.arange(3)), axis=-1))

    @property
    def point(self) -> Array:
        return np.concatenate(self, axis=-1)

    @property
    def gains(self) -> Array:
        return self.amplitudes * cis(self.phases)


class Posterior:
    """One frame under one scene. Vectors are (blocks, size), and matrices hold their columns as rows.

    `echoes` (blocks, J + 1, size) are the columns of G, and then Hp.
    """

    def __init__(self, echoes: Array, observed: Array, noise: float) -> None:
        self.columns, self.noise = np.ascontiguousarray(echoes[:, :-1]), noise
        blocks, count, size = self.columns.shape
        self.filters = np.empty_like(self.columns)
        """The columns of R⁻¹G = G·A⁻¹."""
        log_det = blocks * (size - count) * np.log(noise)
        herk, trsm = get_blas_funcs(("herk", "trsm"), (echoes,))
        (potrf,) = get_lapack_funcs(("potrf",), (echoes,))
        for block, columns in enumerate(self.columns):
            inner = herk(1.0, columns.T, trans=2)
            inner.flat[:: count + 1] += noise
            root = potrf(inner, overwrite_a=1)[0]
            log_det += 2 * np.log(root.diagonal().real, dtype=float).sum()
            half = trsm(1.0, root, columns.T, side=1)
            self.filters[block] = trsm(1.0, root, half, side=1, trans_a=2, overwrite_b=1).T
        self.shares = np.einsum(
            "bjn,bjn->bj", *(each.view(each.real.dtype) for each in (self.columns, self.filters))
        )
        """The diagonal of GᴴR⁻¹G: the share of each data symbol's variance that the samples explain."""
        data, left = self._split((observed - echoes[:, -1])[:, None])
        self.data, self.weighted = data[:, 0], left[:, 0] / noise
        """E[z | y], and R⁻¹(y − Hp)."""
        self.value = -(
            energy(left.astype(complex)).sum() / noise + energy(data.astype(complex)).sum() + log_det
        )

    def _split(self, vectors: Array) -> tuple[Array, Array]:
        """The data that best explain `vectors` (blocks, n, size), and what they leave."""
        vectors = vectors.astype(self.columns.dtype, copy=False)
        data = (vectors.conj() @ self.filters.swapaxes(1, 2)).conj()
        return data, vectors - data @ self.columns

    def metric(self, vectors: Array) -> Array:
        """VᴴR⁻¹V, as a sum of squares so that rounding cannot make it negative."""
        data, left = self._split(vectors)
        return (gram(data.astype(complex)) + gram(left.astype(complex)) / self.noise).sum(axis=0)

    def pull(self) -> Array:
        """P, such that a change Δ of `echoes` raises the likelihood by 2·Re⟨P, Δ⟩."""
        weighted = self.weighted[:, None]
        return np.concatenate([self.data.conj()[..., None] * weighted - self.filters, weighted], axis=1)


class Dense:
    """A link probed with one data symbol of every block at a time, and then with the pilots."""

    def __init__(self, model: LinkModel, layout: Layout, box: Array, n_targets: int) -> None:
        self.model, self.layout, self.width = model, layout, len(model.cell)
        self.blocks = model.waveform.n_symbols if _keeps_symbols_apart(model, box) else 1
        length = model.sent_size // self.blocks
        checks.size_limit(
            f"n_targets={n_targets} × {length} symbols that the channel mixes × {model.size} values received",
            n_targets * length * model.size,
            MAX_ENTRIES,
            "use a smaller frame, or CyclicChannel, which keeps symbols apart",
        )
        levels = np.sqrt(layout.data_power).reshape(self.blocks, length)
        count = np.count_nonzero(levels, axis=1).max()
        self.order = np.argsort(levels == 0, axis=1, kind="stable")[:, :count]
        each = np.arange(self.blocks)[:, None]
        probes = np.zeros((count + 1, self.blocks, length), complex)
        probes[np.arange(count), each, self.order] = levels[each, self.order]
        probes[-1] = layout.pilots.reshape(self.blocks, length)
        self.probes = model.echoes(probes.reshape(count + 1, -1))
        corners = (self.echo(corner / model.cell)[:, :-1] for corner in (*box, box.mean(axis=0)))
        self.loudest = max(energy(each).max() for each in corners)
        self.units = model.echoes(np.tile(np.eye(length, dtype=complex), self.blocks))

    def by_block(self, vectors: Array) -> Array:
        """Flat vectors (..., size) as (blocks, ..., size/blocks)."""
        return _by_block(self.model, self.blocks, vectors)

    def flat(self, vectors: Array) -> Array:
        """The inverse of `by_block`, for (blocks, n, size/blocks)."""
        split = vectors.reshape(*vectors.shape[:2], -1, self.model.sent_size // self.blocks)
        return np.moveaxis(split, 0, 2).reshape(-1, self.model.size)

    def echo(self, place: Array) -> Array:
        """The probes' echoes (blocks, J + 1, size) from a target of gain 1 at `place`, in cells."""
        return self.by_block(self.probes.echo(*(place * self.model.cell)[:, None]))

    def undo(self, received: Array, positions: Array) -> Undone:
        """As `Unitary.undo` for one position, and true only as far as the channel is unitary."""
        columns = self.by_block(self.units.echo(*positions.T))
        undone = self.by_block(self.units.project(received)) @ columns.conj().swapaxes(1, 2)
        norm = np.sqrt(max(energy(columns).mean(), 1e-12))
        undone = undone.swapaxes(0, 1).reshape(len(received), -1) / norm
        total, kept = energy(received), np.maximum(energy(undone), 1e-300)
        wanted = np.minimum(kept, total) if self.model.elements else total
        return Undone(undone * np.sqrt(wanted / kept)[:, None], total - wanted, norm)

    def _noise(self, heard: Heard, frame: int, scene: Scene) -> tuple[float, type]:
        """The scene's noise power, and the cheapest type that leaves A three digits to spare."""
        noise = float(heard.noise[frame] * np.exp(min(NOISE_UNIT * scene.excess[0], 50)))
        loudest = np.abs(scene.amplitudes).sum() ** 2 * self.loudest
        return noise, np.complex64 if loudest < 1e4 * noise else np.complex128

    def posterior(self, heard: Heard, frame: int, scene: Scene, each: list[Array] | None = None) -> Posterior:
        """`each` holds the targets' `echo`, where they are at hand."""
        noise, kind = self._noise(heard, frame, scene)
        each = each or [self.echo(place).astype(kind) for place in scene.places.reshape(-1, self.width)]
        gains = scene.gains.astype(kind)
        total = each[0] * gains[0]
        for echo, gain in zip(each[1:], gains[1:], strict=True):
            total += echo * gain
        return Posterior(total, self.by_block(self.probes.project(heard.frames[frame, None]))[:, 0], noise)

    def objective(self, heard: Heard, enough: float) -> Objective:
        """The likelihood over the points of a `Scene`, to be climbed to within about `enough` nats."""

        def evaluate(frames: Array, points: Array) -> Local:
            problems = tracked(zip(frames, points, strict=True), "likelihood")
            each = [self._expand(heard, frame, Scene.at(point, self.width)) for frame, point in problems]
            return Local(*map(np.array, zip(*each, strict=True)))

        return Objective(evaluate, exact=False, enough=enough, rounding=enough / 10)

    def _expand(self, heard: Heard, frame: int, scene: Scene) -> Local:
        """The curvature is the average information: its mean is the Slepian-Bangs matrix, and it needs
        no product of matrices. It is 2·Re mᴴR⁻¹m + Re qᴴR⁻¹q, with m = ∂H·p and q = ∂R·R⁻¹(y − Hp).
        """
        positions = scene.places.reshape(-1, self.width) * self.model.cell
        kind = self._noise(heard, frame, scene)[1]
        jets = [
            self.by_block(self.probes.jet(*position[:, None])).astype(kind, copy=False)
            for position in positions
        ]
        now = self.posterior(heard, frame, scene, [jet[:, :, 0] for jet in jets])
        weighted, blocks = now.weighted, self.blocks
        against = np.stack(np.broadcast_arrays(now.filters, weighted[:, None]), axis=-1).conj()
        # For each row of each jet, Δ: Δ·p, Δ·√w·E[z], and the products of Δ·√w with R⁻¹G and R⁻¹(y − Hp).
        means = np.concatenate([jet[:, -1] for jet in jets], axis=1)
        carried = np.concatenate(
            [now.data[:, None] @ jet[:, :-1].reshape(*now.data.shape, -1) for jet in jets], axis=2
        ).reshape(means.shape)
        products = np.concatenate([jet[:, :-1] @ against for jet in jets], axis=2)
        rows = _rows(scene, self.model.cell)
        means, carried = rows @ means, rows @ carried
        spread = carried + (rows @ products[..., 1].swapaxes(1, 2)).conj().astype(kind) @ now.columns
        slopes = ((means + carried) @ weighted.conj()[..., None]).sum(axis=(0, 2))
        slopes -= rows @ products[..., 0].sum(axis=(0, 1))
        by_noise = now.noise * energy(weighted).sum() - weighted.size + now.shares.sum()
        noise_row = NOISE_UNIT * now.noise * weighted[:, None]
        vectors = [means, np.zeros((blocks, 1, weighted.shape[1])), spread, noise_row]
        both, count = now.metric(np.concatenate(vectors, axis=1)).real, len(rows) + 1
        curvature = 2 * both[:count, :count] + both[count:, count:]
        curvature += np.diag(1e-13 * curvature.diagonal() + 1e-6)
        return Local(now.value, np.append(2 * slopes.real, NOISE_UNIT * by_noise), curvature)

    def data(self, heard: Heard, positions: Array, gains: Array) -> Data:
        """The data of each frame, given its `positions` (frames, K, D) and `gains` (frames, K)."""
        shape = (len(gains), self.blocks, self.model.sent_size // self.blocks)
        mean, share, each = np.zeros(shape, complex), np.zeros(shape), np.arange(self.blocks)[:, None]
        for frame, (places, own) in enumerate(zip(positions / self.model.cell, gains, strict=True)):
            scene = Scene(places.ravel(), np.abs(own), np.angle(own) / (2 * np.pi), np.zeros(1))
            now = self.posterior(heard, frame, scene)
            mean[frame, each, self.order], share[frame, each, self.order] = now.data, now.shares
        return Data(mean.reshape(len(gains), -1), share.reshape(len(gains), -1))


def _rows(scene: Scene, cell: Array) -> Array:
    """∂H along each of the scene's columns but the last, as weights on the rows of the targets' jets."""
    count, width = len(scene.gains), len(cell)
    own, slopes = np.eye(1, 1 + width), np.eye(width, 1 + width, 1) * cell[:, None]
    rows = np.zeros((count * (width + 2), count, 1 + width), complex)
    for k, (gain, turn) in enumerate(zip(scene.gains, cis(scene.phases), strict=True)):
        rows[k * width : (k + 1) * width, k] = gain * slopes
        rows[count * width + k, k], rows[count * (width + 1) + k, k] = turn * own, 2j * np.pi * gain * own
    return rows.reshape(len(rows), -1)


def _by_block(model: LinkModel, blocks: int, vectors: Array) -> Array:
    split = vectors.reshape(*vectors.shape[:-1], -1, blocks, model.sent_size // blocks)
    last = vectors.ndim - 1
    return split.transpose(last + 1, *range(last + 1), last + 2).reshape(blocks, *vectors.shape[:-1], -1)


def _keeps_symbols_apart(model: LinkModel, box: Array) -> bool:
    """Whether each symbol's echo stays in its own part of the working basis.

    The probes are the symbols with a given binary digit in their index, so one of them parts any two.
    """
    count, rng = model.waveform.n_symbols, np.random.default_rng(0)
    inside = rng.uniform(*box)
    for digit in range((count - 1).bit_length()):
        chosen = np.arange(count) >> digit & 1 == np.array([[0], [1]])
        sent = complex_normal(rng, (2, count, model.waveform.n_subcarriers)) * chosen[..., None]
        echoes = model.echoes(sent.reshape(2, -1))
        for position in (*box, inside):
            heard = energy(_by_block(model, count, echoes.echo(*position[:, None]))).T
            if heard[~chosen].sum() > 1e-22 * heard.sum():
                return False
    return True
