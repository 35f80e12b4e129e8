"""The Gaussian likelihood of a large frame, without matrices.

Its traces are means over a few simulated frames, the same at every point. They add at most 1/`_PROBES` to the
estimates' variance.
"""

import numpy as np

from estimators._ml.frames import FrameMoments, Received
from estimators._ml.gaussian_model import GaussianModel, noise_of
from estimators._ml.posterior import Parameters, Posterior, log_density
from waveforms._core import Array, DataOperator, Iterative, LinkModel, checks, energy, log_det

MAX_ENTRIES = 2**22
_PROBES = 12
_STEPS = 32  # of Lanczos' method; a fixed number keeps the likelihood smooth


class Probed(GaussianModel):
    """The Gaussian likelihood without matrices, by conjugate gradients and random probes of its traces."""

    rounding = 2.0  # nats: the log-determinant and its slope come from different probes

    def __init__(self, model: LinkModel, layout: FrameMoments, n_targets: int) -> None:
        super().__init__(model, layout)
        what = f"n_targets={n_targets} × {model.size} values received"
        checks.size_limit(what, n_targets * model.size, MAX_ENTRIES, "use a smaller frame, or fewer targets")

    def posterior(self, received: Received, frame: int, fit: Parameters) -> Posterior:
        operator = DataOperator(self.model, self.coords(fit), fit.gains, self.layout.data_power)
        covariance, pilots = Iterative(operator, noise_of(received, frame, fit)), self.layout.pilots[None]
        probes, simulated = covariance.draw(np.random.default_rng(0), _PROBES)
        observed = received.frames[frame] - operator.forward(pilots, operator.weights)
        data, left = covariance.split(np.hstack([simulated, observed[None]]))
        noise = np.array([covariance.noise])
        logs = np.mean([log_det(operator, each, noise, steps=_STEPS) for each in probes[0, :2]])
        filters = left / (_PROBES * covariance.noise)
        filters[:, -1] = 0
        return Posterior(
            covariance,
            data[:, -1],
            left[:, -1] / covariance.noise,
            log_density(covariance, data[:, -1], left[:, -1], logs + operator.size * np.log(noise[0])),
            self.model.echoes(np.vstack([data[0] * operator.amplitudes, pilots])),
            (np.arange(_PROBES + 2) >= _PROBES)[None] + 0j,
            filters,
            operator.size - energy(left[0, :-1]).mean() / covariance.noise,
        )

    def slopes(self, received: Received, frame: int, fit: Parameters) -> tuple[Posterior, Array, Array]:
        now, coords = self.posterior(received, frame, fit), self.coords(fit)
        jacobians = now.probes.jacobians(coords[None]).reshape(_PROBES + 2, -1, self.model.size)
        units = np.eye(1 + self.width)[:, None]
        back = [self.model.adjoint(now.weighted.repeat(len(units), 0), at[None], units) for at in coords]
        return now, jacobians.swapaxes(0, 1)[None], np.vstack(back)[None] * np.sqrt(self.layout.data_power)
