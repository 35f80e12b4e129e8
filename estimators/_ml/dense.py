"""The Gaussian likelihood in any channel, exactly, from the echoes of single symbols."""

import numpy as np

from estimators._ml.frames import FrameMoments, Received
from estimators._ml.gaussian_model import GaussianModel, noise_of
from estimators._ml.posterior import Parameters, Posterior, log_density
from estimators._ml.unitary import Equalised
from waveforms._core import Array, Factored, LinkModel, checks, energy, symbol_leakage

MAX_ENTRIES = 2**23
_NO_LEAKAGE = 1e-22  # of the energy: what rounding leaves


class Dense(GaussianModel):
    """The Gaussian likelihood by matrices, from the echoes of one data symbol of every block at a time."""

    def __init__(self, model: LinkModel, layout: FrameMoments, box: Array, n_targets: int) -> None:
        super().__init__(model, layout)
        inside = np.random.default_rng(0).uniform(box[0], box[1])
        leakage = symbol_leakage(model, np.array([*box, inside]), demodulated=False)
        self.blocks = model.waveform.n_symbols if leakage <= _NO_LEAKAGE else 1
        length = model.sent_size // self.blocks
        checks.size_limit(
            f"n_targets={n_targets} × {length} symbols that the channel mixes × {model.size} values received",
            n_targets * length * model.size,
            MAX_ENTRIES,
            "use a smaller frame, or the cyclic or the band-limited channel, with an adjoint for a "
            "LinearWaveform of your own",
        )
        levels = np.sqrt(layout.data_power).reshape(self.blocks, length)
        count = np.count_nonzero(levels, axis=1).max()
        self.order = np.argsort(levels == 0, axis=1, kind="stable")[:, :count]
        each = np.arange(self.blocks)[:, None]
        probes = np.zeros((count + 1, self.blocks, length), complex)
        probes[np.arange(count), each, self.order] = levels[each, self.order]
        probes[-1] = layout.pilots.reshape(self.blocks, length)
        self.probes = model.echoes(probes.reshape(count + 1, -1))
        self.rough = self.probes.in_single_precision()
        corners = (self.echo(corner / model.units.cell)[:, :-1] for corner in (*box, box.mean(axis=0)))
        self.loudest = max(energy(each).max() for each in corners)
        self.units = model.echoes(np.tile(np.eye(length, dtype=complex), self.blocks))

    def echo(self, place: Array) -> Array:
        """The probes' echoes (blocks, J + 1, size) from a target of gain 1 at `place`, in cells."""
        return self.by_block(self.probes.echo(*(place * self.model.units.cell)[:, None]))

    def undo(self, received: Array, coords: Array) -> Equalised:
        """As `Unitary.undo` for one point, and true only as far as the channel is unitary."""
        columns = self.by_block(self.units.echo(*coords.T))
        undone = self.by_block(self.units.project(received)) @ columns.conj().swapaxes(1, 2)
        norm = np.sqrt(max(energy(columns).mean(), 1e-12))
        undone = undone.swapaxes(0, 1).reshape(len(received), -1) / norm
        total, kept = energy(received), np.maximum(energy(undone), 1e-300)
        wanted = np.minimum(kept, total) if self.model.size > self.model.sent_size else total
        return Equalised(undone * np.sqrt(wanted / kept)[:, None], total - wanted, norm)

    def spread(self, unknowns: Array) -> Array:
        frame = np.zeros((self.blocks, self.model.sent_size // self.blocks), unknowns.dtype)
        np.put_along_axis(frame, self.order, unknowns, axis=1)
        return frame.ravel()

    def _precision(self, received: Received, frame: int, fit: Parameters) -> type:
        """The cheapest type that leaves A three digits to spare."""
        loudest = np.abs(fit.amplitudes).sum() ** 2 * self.loudest
        return np.complex64 if loudest < 1e4 * noise_of(received, frame, fit) else np.complex128

    def posterior(self, received: Received, frame: int, fit: Parameters) -> Posterior:
        total = self.by_block(self.probes.superpose(self.coords(fit)[None], fit.gains[None]))
        return self._posterior(received, frame, fit, total.astype(self._precision(received, frame, fit)))

    def _posterior(self, received: Received, frame: int, fit: Parameters, echoes: Array) -> Posterior:
        """`echoes` (blocks, J + 1, size) are the columns of G, and then Hp."""
        covariance = Factored(echoes[:, :-1], noise_of(received, frame, fit))
        data, left = (
            each[:, 0] for each in covariance.split((received.frames[frame] - echoes[:, -1])[:, None])
        )
        return Posterior(
            covariance,
            data,
            left / covariance.noise,
            log_density(covariance, data, left, covariance.log_det),
            self.probes,
            np.concatenate([data, np.ones((self.blocks, 1), data.dtype)], axis=1),
            covariance.filters,
            float(covariance.shares().sum()),
        )

    def slopes(self, received: Received, frame: int, fit: Parameters) -> tuple[Posterior, Array, Array]:
        coords, blocks = self.coords(fit), self.blocks
        shape = (blocks, len(coords), 1 + self.width, self.order.shape[1] + 1, self.model.size // blocks)
        jacobians = np.empty(shape, self._precision(received, frame, fit))
        probes = self.probes if jacobians.dtype == complex else self.rough
        for k, coord in enumerate(coords):
            jacobians[:, k] = self.by_block(probes.jacobian(*coord[:, None])).swapaxes(1, 2)
        total = fit.gains.astype(jacobians.dtype) @ jacobians[:, :, 0].reshape(*shape[:2], -1)
        now = self._posterior(received, frame, fit, total.reshape(blocks, *shape[3:]))
        back = jacobians.reshape(blocks, -1, shape[4]) @ now.weighted.conj()[..., None]
        jacobians = jacobians.reshape(blocks, -1, *shape[3:])
        return now, jacobians, back.reshape(jacobians.shape[:3])[..., :-1].conj()
