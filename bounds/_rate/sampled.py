"""The rate of a large frame, estimated from random probes without forming any matrix.

The optimal receiver's rate is a log-determinant, which stochastic Lanczos quadrature estimates from products
with the channel alone (Ubaru et al., 2017). The LMMSE rate needs each symbol's SINR, which is measured in
simulated frames. A rate is a nonlinear function of such measured powers, so it is biased. The jackknife
removes most of that bias, and gives the standard error that decides when to stop.
"""

from collections.abc import Callable

import numpy as np

from bounds._fisher.method import probe_until_settled
from bounds._rate.estimation import WithErrors
from bounds._rate.receiver import Receiver
from waveforms._core import Array, Iterative, Operator, log_det, power

_MIN_PROBES = 4  # for a log-determinant, whose estimate is linear in the probes' results
# The jackknife leaves a bias of about 1/probes² in a function of each symbol's powers, so that needs more.
_MIN_PROBES_BY_SYMBOL = 24


def sampled_nats(
    operator: Operator, noise: Array, receiver: Receiver, rng: np.random.Generator, budget: float
) -> tuple[Array, float]:
    """Return the nats per frame at each `noise` power, and their largest relative standard error.

    `operator` maps data of unit variance to the received frame. `budget` is the number of products with it
    that may be spent before `SlowConvergenceError` is raised.
    """
    data_operator = operator.data if isinstance(operator, WithErrors) else operator
    data_indices = np.flatnonzero(data_operator.used)
    noise = noise * receiver.dimensions
    min_probes_by_symbol = int(_MIN_PROBES_BY_SYMBOL / receiver.dimensions)

    def lmmse_nats(noise_power: float) -> tuple[Array, float]:
        """Measure each symbol's SINR as the power of its estimate over the power of its error."""
        covariance = Iterative(operator, noise_power)

        def probe_powers(limit: float) -> Array:
            covariance.limit = min(covariance.limit, limit)
            data, received = covariance.draw(rng, 1)
            estimate = covariance.split(received)[0]
            return power(np.vstack([estimate, data - estimate]))[:, 0, data_indices]

        def nats_of(powers: Array) -> Array:
            estimate_power, error_power = powers
            return receiver.nats(estimate_power / error_power)

        return _jackknife(probe_powers, nats_of, min_probes_by_symbol, budget / len(noise))

    def probe_energies(_limit: float) -> Array:
        """Return an unbiased sample of the energy with which each data symbol arrives."""
        white = np.exp(2j * np.pi * rng.random((1, operator.size))) / np.sqrt(receiver.dimensions)
        return power(data_operator.adjoint(white))[0, data_indices]

    def probe_log_dets(limit: float) -> Array:
        """Return a sample of the log-determinant of all that arrives, minus that of the disturbance."""
        (probe,) = operator.probes(rng, 1)
        nats = log_det(operator, probe, noise, limit=limit)
        # The disturbance is the channel's error and the hardware's distortion.
        if isinstance(operator, WithErrors):
            disturbance = operator.with_signal(np.sqrt(receiver.distortion))
            nats -= log_det(disturbance, probe, noise, limit=limit)
        elif receiver.distortion:
            nats -= log_det(operator, probe, noise / receiver.distortion, limit=limit)
        return nats

    if receiver.kind == "lmmse":
        nats, errors = zip(*map(lmmse_nats, noise), strict=True)
        return np.array(nats), max(errors)

    gaussian, gaussian_error = _jackknife(
        probe_log_dets, lambda log_dets: receiver.dimensions * log_dets, _MIN_PROBES, budget
    )
    if receiver.alphabet is None:
        return gaussian, gaussian_error
    # A finite alphabet carries no more than Gaussian data, and no more than it would without interference.
    interference_free, interference_free_error = _jackknife(
        probe_energies,
        lambda energies: receiver.nats(energies / noise[:, None]),
        min_probes_by_symbol,
        budget,
    )
    return np.minimum(gaussian, interference_free), max(gaussian_error, interference_free_error)


def _jackknife(
    probe: Callable[[float], Array], statistic: Callable[[Array], Array], min_probes: int, budget: float
) -> tuple[Array, float]:
    """Return `statistic` of the probes' mean, corrected for bias, and its largest relative standard error."""
    value = np.zeros(1)
    error = 0.0

    def update(samples: Array) -> float:
        nonlocal value, error
        count = len(samples)
        total = samples.sum(axis=0)
        leave_one_out = np.array(
            [statistic(np.maximum(total - sample, 1e-300) / (count - 1)) for sample in samples]
        )
        value = count * statistic(total / count) - (count - 1) * leave_one_out.mean(axis=0)
        standard_error = leave_one_out.std(axis=0) * np.sqrt(count - 1)
        error = float(np.max(standard_error / np.maximum(value, 1e-300)))
        return error

    probe_until_settled(probe, update, min_probes, budget)
    return value, error
