"""The Gaussian likelihood of a large frame, without matrices.

Conjugate gradients solve with the covariance, and stochastic Lanczos quadrature gives its log-determinant
(Ubaru et al. 2017). The traces in the gradient are means over a few frames of made-up data, the probes. Those
are seeded, so they are the same at every point. A climb takes short steps, so each solve starts from the
frame's last solution, and the curvature is kept for as long as it hardly changes.
"""

from collections.abc import Callable, Iterator
from math import ceil, sqrt
from typing import NamedTuple, Self

import numpy as np

from estimators._ml.dense import Dense
from estimators._ml.frames import FrameMoments, Received
from estimators._ml.gaussian_model import Curvature, GaussianModel, noise_of
from estimators._ml.posterior import Parameters, Posterior, log_density
from waveforms._core import (
    Array,
    DataOperator,
    Iterative,
    LinkModel,
    Solvers,
    batches,
    checks,
    cis,
    energy,
    log_det,
    power,
    real_inner,
)

MAX_ENTRIES = 2**22  # targets times samples, which limits the memory of the probes' jacobians
# So many probes keep the RMSE within 1% of the exact likelihood's. More are needed where the Dopplers may
# differ by over a subcarrier spacing, since distant tones then mix.
_FEW_PROBES = 8
_MANY_PROBES = 16
# An evaluation takes as long as so many accurate solves, and one of those seldom takes more steps than this.
_SOLVES = 12
_USUAL_STEPS = 64
_MAX_LANCZOS_STEPS = 32
# Only the frame's own solve must be accurate. An error in the probes' is small beside their randomness, and
# one in the curvature only changes the length of a step.
_PROBE_TOLERANCE = 3e-3
_CURVATURE_TOLERANCE = 1.0
_ECHO_ERROR = 0.02  # the error of a product with H may move a target by about so many standard deviations


class _WarmStart(NamedTuple):
    """The estimates of a frame's `data` and of the `probes` at its last `point`, and their preconditioner."""

    point: Array
    data: Array
    probes: Array
    precondition: Callable[[Array], Array] | None = None


class Probed(GaussianModel):
    """The Gaussian likelihood by conjugate gradients and random probes, for `n_targets` in the window `box`.

    The probes of its `Posterior` are the made-up data, then the estimated data of the received frame, and
    then the pilots. A solve that needs more than `max_steps` raises `SlowConvergenceError`.
    """

    rounding = 2.0  # nats, because the log-determinant and its derivative come from different probes

    def __init__(
        self, model: LinkModel, layout: FrameMoments, box: Array, n_targets: int, max_steps: float = np.inf
    ) -> None:
        super().__init__(model, layout)
        checks.size_limit(
            f"n_targets={n_targets} × {model.size} values received",
            n_targets * model.size,
            MAX_ENTRIES,
            "use a smaller frame, or fewer targets",
        )
        self.max_steps = max_steps
        # The strongest data symbol's share of a frame's energy.
        self._strongest_share = layout.data_power.max() / (energy(layout.pilots) + layout.data_power.sum())
        n_probes = _FEW_PROBES if np.ptp(box[:, 1]) <= 1 else _MANY_PROBES
        self.made_up = _trace_probes(model, layout.data_power > 0, n_probes)
        self._solutions: dict[int, _WarmStart] = {}
        self._curvatures: dict[int, tuple[Array, Curvature]] = {}

    @classmethod
    def instead_of(cls, dense: Dense, n_targets: int) -> Self | None:
        """Return the likelihood without matrices if it is likely to be much quicker, or else None.

        Its solves are given up once they make it the slower.
        """
        model = dense.model
        max_steps = dense.work / (_SOLVES * model.product_cost(n_targets))
        if not Solvers.choose(model, dense_fits=True, dense_is_quick=max_steps < _USUAL_STEPS).iterative:
            return None
        return cls(model, dense.layout, dense.box, n_targets, max_steps)

    def batches(self, n_fits: int) -> Iterator[slice]:
        return batches(n_fits, 1, 1)

    def observe(self, received: Received) -> Received:
        """Also forget what was found in the frames before these."""
        self._solutions.clear()
        self._curvatures.clear()
        return super().observe(received)

    def posterior(self, received: Received, frames: Array, fit: Parameters) -> Posterior:
        frame = int(frames[0])
        noise = noise_of(received, frames, fit)
        tolerance = _ECHO_ERROR * sqrt(received.noise[frame] / self.model.size)
        operator = DataOperator(
            self.model, self.coords(fit)[0], fit.gains[0], self.layout.data_power, tolerance
        )
        pilots = self.layout.pilots[None]
        n_probes = len(self.made_up)

        # Of a probe z, the residual of G·z is N0·R⁻¹·G·z. Without noise, z itself would be the solution.
        last = self._solutions.get(frame)
        if last is None or not _is_near(last.point, fit.point[0]):
            last = _WarmStart(fit.point[0], np.zeros((1, self.model.sent_size)), self.made_up)
        covariance = Iterative(operator, float(noise[0]), self.max_steps, last.precondition)
        without_pilots = received.frames[frame] - operator.forward(pilots, operator.weights)
        data, residual = covariance.split(without_pilots, last.data)
        probe_echoes = operator.apply(self.made_up)
        estimates, residuals = covariance.roughly(_PROBE_TOLERANCE).split(probe_echoes, last.probes)
        self._solutions[frame] = _WarmStart(fit.point[0], data, estimates, covariance.precondition)

        # Lanczos needs about the root of the condition number in steps. One number for all fits of a frame
        # keeps its likelihood smooth.
        symbol_snr = self._strongest_share * self.model.size / received.noise[frame]
        steps = min(4 + ceil(1.5 * sqrt(symbol_snr)), _MAX_LANCZOS_STEPS)
        pair = self.made_up[:: n_probes // 2]
        log_determinant = log_det(operator, pair, noise, steps=steps) / 2 + operator.size * np.log(noise)

        # Only the made-up data estimate the trace, and only the last two probes make up the frame.
        filters = np.vstack([residuals / (n_probes * noise), np.zeros(operator.size)])
        probe_weights = np.zeros((1, 1, n_probes + 2), complex)
        probe_weights[..., n_probes:] = 1
        probes = np.vstack([self.made_up, data]) * operator.amplitudes
        return Posterior(
            covariance=covariance,
            noise=noise,
            data=data[None],
            weighted_residual=residual[None] / noise,
            log_likelihood=log_density(noise, data[None], residual[None], log_determinant),
            probes=self.model.echoes(np.vstack([probes, pilots])),
            probe_weights=probe_weights,
            filters=filters[None, None],
            explained=real_inner(self.made_up, estimates).mean(keepdims=True),
        )

    def derivatives(self, received: Received, frames: Array, fit: Parameters) -> tuple[Posterior, Array]:
        posterior = self.posterior(received, frames, fit)
        jacobians = posterior.probes.jacobians_at(self.coords(fit)[0])
        return posterior, jacobians.reshape(1, 1, -1, *jacobians.shape[2:])

    def back_projections(self, fit: Parameters, posterior: Posterior, jacobians: Array) -> Array:
        # Each of these weights selects one row of a jacobian: the echo, or one of its derivatives.
        row_selectors = np.eye(1 + self.n_coords)[:, None]
        residuals = posterior.weighted_residual[0].repeat(len(row_selectors), 0)
        adjoints = [
            self.model.adjoint(residuals, coord[None], row_selectors) for coord in self.coords(fit)[0]
        ]
        return np.vstack(adjoints)[None, None] * np.sqrt(self.layout.data_power)

    def metric(self, posterior: Posterior, vectors: Array) -> Array:
        assert isinstance(posterior.covariance, Iterative)
        return posterior.covariance.roughly(_CURVATURE_TOLERANCE).metric(vectors)

    def curvature(self, frames: Array, fit: Parameters, posterior: Posterior, jacobians: Array) -> Curvature:
        """Keep the frame's last curvature, if the move since has changed little of what it depends on.

        That is the residual and the echo of each target, so the move is compared with them in nats.
        """
        frame = int(frames[0])
        point = fit.point[0]
        if frame in self._curvatures:
            last_point, curvature = self._curvatures[frame]
            if _is_near(last_point, point):
                move = point - last_point
                faintest_echo = np.min(power(fit.gains) * curvature.energies)
                if move @ curvature.matrix[0] @ move / 2 < min(
                    posterior.expected_misfit[0] / 3, faintest_echo / 10
                ):
                    return curvature
        curvature = super().curvature(frames, fit, posterior, jacobians)
        self._curvatures[frame] = point, curvature
        return curvature


def _is_near(first: Array, second: Array) -> bool:
    """Return whether two points of `Parameters` have the same targets, moved by a small part of a cell."""
    return first.shape == second.shape and bool(np.abs(first - second).max() < 0.1)


def _trace_probes(model: LinkModel, used: Array, count: int) -> Array:
    """Return `count` frames z on the symbols `used`, for which the mean of zᴴ·M·z is close to tr M.

    Its error comes from the entries off the diagonal, and a channel's largest are between neighbouring tones.
    So the tones have unit modulus and random phases, which turn at another rate from probe to probe for each
    tone of a run. Those entries then cancel exactly, and the others as they would in independent probes.
    """
    rng = np.random.default_rng(0)
    runs, places = np.divmod(np.arange(model.sent_size), count)
    rates = (places + rng.integers(count, size=runs[-1] + 1)[runs]) / count
    tones = cis(rng.random(model.sent_size) + np.outer(np.arange(count), rates))
    probes = model.from_tones(tones) * used
    return probes * np.sqrt(np.count_nonzero(used) / energy(probes))[:, None]
