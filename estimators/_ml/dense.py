"""The Gaussian likelihood of any number of targets in any channel, from the echoes of single symbols."""

from collections.abc import Iterator
from math import prod

import numpy as np

from estimators._base.estimator import Paths
from estimators._ml.frames import Data, Layout, Received
from estimators._ml.posterior import NOISE_UNIT, Parameters, Posterior
from estimators._ml.unitary import InNats, Undone
from estimators._search.newton import Local, Objective
from waveforms._core import Array, LinkModel, checks, cis, complex_normal, energy, tracked

MAX_ENTRIES = 2**23
_LAST_STEP = 0.25  # cells: the longest step that may be taken unchecked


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
        split = vectors.reshape(*vectors.shape[:2], prod(self.model.elements), -1)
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
        wanted = np.minimum(kept, total) if self.model.size > self.model.sent_size else total
        return Undone(undone * np.sqrt(wanted / kept)[:, None], total - wanted, norm)

    def observe(self, heard: Received) -> Received:
        """`heard` with each frame as (blocks, size) in the working basis, as the methods below take it."""
        return heard._replace(frames=self.by_block(self.probes.project(heard.frames)).swapaxes(0, 1))

    def _noise(self, heard: Received, frame: int, fit: Parameters) -> tuple[float, type]:
        """The fit's noise power, and the cheapest type that leaves A three digits to spare."""
        noise = float(heard.noise[frame] * np.exp(min(NOISE_UNIT * fit.excess[0], 50)))
        loudest = np.abs(fit.amplitudes).sum() ** 2 * self.loudest
        return noise, np.complex64 if loudest < 1e4 * noise else np.complex128

    def posterior(self, heard: Received, frame: int, fit: Parameters, each: Array | None = None) -> Posterior:
        """`each` (blocks, K, J + 1, size) holds the targets' `echo`, where they are at hand."""
        noise, kind = self._noise(heard, frame, fit)
        if each is None:
            each = np.stack([self.echo(at) for at in fit.places.reshape(-1, self.width)], 1, dtype=kind)
        total: Array = fit.gains.astype(kind) @ each.reshape(*each.shape[:2], -1)
        return Posterior(total.reshape(each[:, 0].shape), heard.frames[frame], noise)

    def objective(self, heard: Received, enough: float, limits: Array) -> Objective:
        """The likelihood over the points of a `Parameters`, to be climbed to within about `enough` nats."""

        def evaluate(frames: Array, points: Array) -> Local:
            problems = tracked(zip(frames, points, strict=True), "likelihood")
            each = [self._expand(heard, frame, Parameters.at(point, self.width)) for frame, point in problems]
            value, gradient, curvature = map(np.array, zip(*each, strict=True))
            # The last step is taken unchecked, so damping keeps it short where the likelihood is flat.
            return Local(value, gradient, curvature + 2 * enough / _LAST_STEP**2 * np.eye(points.shape[1]))

        return InNats(evaluate, exact=False, enough=enough, rounding=enough / 10, limits=limits)

    def _expand(self, heard: Received, frame: int, fit: Parameters) -> Local:
        """The curvature is the average information: its mean is the Slepian-Bangs matrix, and it needs
        no product of matrices. It is 2·Re mᴴR⁻¹m + Re qᴴR⁻¹q, with m = ∂H·p and q = ∂R·R⁻¹(y − Hp).
        """
        positions, blocks = fit.places.reshape(-1, self.width) * self.model.cell, self.blocks
        shape = (blocks, len(positions), 1 + self.width, self.order.shape[1] + 1, self.model.size // blocks)
        jacobians = np.empty(shape, self._noise(heard, frame, fit)[1])
        for k, position in enumerate(positions):
            jacobians[:, k] = self.by_block(self.probes.jacobian(*position[:, None])).swapaxes(1, 2)
        now = self.posterior(heard, frame, fit, jacobians[:, :, 0])
        jacobians, weighted = jacobians.reshape(blocks, -1, *shape[3:]), now.weighted[:, None]
        rows = _rows(fit, self.model.cell).astype(jacobians.dtype)
        pulled = jacobians.reshape(*jacobians.shape[:2], -1) @ now.pull().conj().reshape(blocks, -1, 1)
        misfit, expected = now.noise * float(energy(weighted).sum()), weighted.size - float(now.shares.sum())
        gradient = np.append(2 * (rows @ pulled.sum(axis=0)).real, NOISE_UNIT * (misfit - expected))
        # ∂R·u = ∂G·(Gᴴu) + G·(∂Gᴴu), for u = R⁻¹(y − Hp), and Gᴴu is the data's estimate.
        carried = (now.data[:, None, None] @ jacobians[:, :, :-1])[:, :, 0]
        back = (jacobians.reshape(blocks, -1, shape[4]) @ weighted.conj().swapaxes(1, 2)).reshape(
            jacobians.shape[:3]
        )
        # Far from the peak u is many times its expected size, and would stall the climb.
        back *= min(1.0, (2 * (expected + 4) / (misfit + 1e-30)) ** 0.5)
        spread = rows @ carried + (rows @ back[..., :-1]).conj() @ now.columns
        curvature = now.metric(np.concatenate([spread, NOISE_UNIT * now.noise * weighted], axis=1)).real
        curvature[:-1, :-1] += 2 * now.metric(rows @ jacobians[:, :, -1]).real
        return Local(now.value, gradient.astype(float), curvature + np.diag(1e-13 * curvature.diagonal()))

    def _posteriors(self, heard: Received, paths: Paths) -> Iterator[Posterior]:
        heard = self.observe(heard)
        for frame, (places, own) in enumerate(
            zip(paths.positions / self.model.cell, paths.gains, strict=True)
        ):
            fit = Parameters(places.ravel(), np.abs(own), np.angle(own) / (2 * np.pi), np.zeros(1))
            yield self.posterior(heard, frame, fit)

    def log_likelihood(self, heard: Received, paths: Paths) -> Array:
        """That of each frame, given its paths."""
        return np.array([each.value for each in self._posteriors(heard, paths)])

    def data(self, heard: Received, positions: Array, gains: Array) -> Data:
        """The data of each frame, given its `positions` (frames, K, D) and `gains` (frames, K)."""
        shape = (len(gains), self.blocks, self.model.sent_size // self.blocks)
        mean, share, each = np.zeros(shape, complex), np.zeros(shape), np.arange(self.blocks)[:, None]
        for frame, now in enumerate(self._posteriors(heard, Paths(positions, gains))):
            mean[frame, each, self.order], share[frame, each, self.order] = now.data, now.shares
        return Data(mean.reshape(len(gains), -1), share.reshape(len(gains), -1))


def _rows(fit: Parameters, cell: Array) -> Array:
    """∂H along each of the fit's columns but the last, as weights on the rows of the targets' jacobians."""
    count, width = len(fit.gains), len(cell)
    targets, rows = np.arange(count), np.zeros((count * (width + 2), count, 1 + width), complex)
    own, axis = np.divmod(np.arange(count * width), width)
    rows[own * width + axis, own, 1 + axis] = np.outer(fit.gains, cell).ravel()
    rows[count * width + targets, targets, 0] = cis(fit.phases)
    rows[count * (width + 1) + targets, targets, 0] = 2j * np.pi * fit.gains
    return rows.reshape(len(rows), -1)


def _by_block(model: LinkModel, blocks: int, vectors: Array) -> Array:
    split = vectors.reshape(*vectors.shape[:-1], prod(model.elements), blocks, -1)
    last = vectors.ndim - 1
    return split.transpose(last + 1, *range(last + 1), last + 2).reshape(blocks, *vectors.shape[:-1], -1)


def _keeps_symbols_apart(model: LinkModel, box: Array) -> bool:
    """Whether each symbol's echo stays in its own part of the working basis.

    The probes are the symbols with a given binary digit in their index, so one of them parts any two.
    """
    count, rng = model.waveform.n_symbols, np.random.default_rng(0)
    if model.size != prod(model.elements) * model.sent_size:
        return False
    inside = box[0] + rng.random(box.shape[1]) * (box[1] - box[0])
    for digit in range((count - 1).bit_length()):
        chosen = np.arange(count) >> digit & 1 == np.array([[0], [1]])
        sent = complex_normal(rng, (2, count, model.waveform.n_subcarriers)) * chosen[..., None]
        echoes = model.echoes(sent.reshape(2, -1))
        for position in (*box, inside):
            heard = energy(_by_block(model, count, echoes.echo(*position[:, None]))).T
            if heard[~chosen].sum() > 1e-22 * heard.sum():
                return False
    return True
