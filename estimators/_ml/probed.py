"""The Gaussian likelihood of a large frame, without matrices.

Conjugate gradients solve with the covariance, and stochastic Lanczos quadrature gives its log-determinant
(Ubaru et al. 2017). The traces in the gradient are means over a few simulated frames, the probes. Those are
seeded, so they are the same at every point. They add at most 1/`_N_PROBES` to the estimates' variance.
"""

import numpy as np

from estimators._ml.frames import FrameMoments, Received
from estimators._ml.gaussian_model import GaussianModel, noise_of
from estimators._ml.posterior import Parameters, Posterior, log_density
from waveforms._core import Array, DataOperator, Iterative, LinkModel, checks, energy, log_det

MAX_ENTRIES = 2**22  # targets times samples, which limits the memory of the probes' jacobians
_N_PROBES = 12
_LANCZOS_STEPS = 32  # a fixed number keeps the likelihood smooth


class Probed(GaussianModel):
    """The Gaussian likelihood by conjugate gradients and random probes.

    The probes of its `Posterior` are the estimated data of the simulated frames, then the estimated data of
    the received frame, and then the pilots.
    """

    rounding = 2.0  # nats, because the log-determinant and its derivative come from different probes

    def __init__(self, model: LinkModel, layout: FrameMoments, n_targets: int) -> None:
        super().__init__(model, layout)
        checks.size_limit(
            f"n_targets={n_targets} × {model.size} values received",
            n_targets * model.size,
            MAX_ENTRIES,
            "use a smaller frame, or fewer targets",
        )

    def posterior(self, received: Received, frame: int, fit: Parameters) -> Posterior:
        operator = DataOperator(self.model, self.coords(fit), fit.gains, self.layout.data_power)
        covariance = Iterative(operator, noise_of(received, frame, fit))
        pilots = self.layout.pilots[None]

        # One solution serves the simulated frames and, last, the received one.
        random_vectors, simulated = covariance.draw(np.random.default_rng(0), _N_PROBES)
        without_pilots = received.frames[frame] - operator.forward(pilots, operator.weights)
        data, residuals = covariance.split(np.hstack([simulated, without_pilots[None]]))

        noise = np.array([covariance.noise])
        estimates = [
            log_det(operator, vector, noise, steps=_LANCZOS_STEPS) for vector in random_vectors[0, :2]
        ]
        log_determinant = np.mean(estimates) + operator.size * np.log(noise[0])

        # Only the simulated frames estimate the trace, and only the last two probes make up the frame.
        filters = residuals / (_N_PROBES * covariance.noise)
        filters[:, -1] = 0
        probe_weights = np.zeros((1, _N_PROBES + 2), complex)
        probe_weights[:, _N_PROBES:] = 1
        return Posterior(
            covariance=covariance,
            data=data[:, -1],
            weighted_residual=residuals[:, -1] / covariance.noise,
            log_likelihood=log_density(covariance, data[:, -1], residuals[:, -1], log_determinant),
            probes=self.model.echoes(np.vstack([data[0] * operator.amplitudes, pilots])),
            probe_weights=probe_weights,
            filters=filters,
            explained=operator.size - energy(residuals[0, :-1]).mean() / covariance.noise,
        )

    def derivatives(self, received: Received, frame: int, fit: Parameters) -> tuple[Posterior, Array, Array]:
        posterior = self.posterior(received, frame, fit)
        coords = self.coords(fit)
        jacobians = posterior.probes.jacobians(coords[None]).reshape(_N_PROBES + 2, -1, self.model.size)
        # Each of these weights selects one row of a jacobian: the echo, or one of its derivatives.
        row_selectors = np.eye(1 + self.n_coords)[:, None]
        residuals = posterior.weighted_residual.repeat(len(row_selectors), 0)
        adjoints = [self.model.adjoint(residuals, coord[None], row_selectors) for coord in coords]
        back_projections = np.vstack(adjoints)[None] * np.sqrt(self.layout.data_power)
        return posterior, jacobians.swapaxes(0, 1)[None], back_projections
