"""A large frame's rate from random probes, without matrices."""

from collections.abc import Callable

import numpy as np

from bounds._fisher.method import probe_until_settled
from bounds._rate.estimation import WithErrors
from bounds._rate.receiver import Receiver
from waveforms._core import Array, Iterative, Operator, log_det, power

# The jackknife leaves a bias of about 1/probes² in a function of each symbol's powers.
_LEAST_PROBES, _LEAST_BY_SYMBOL = 4, 24


def sampled_nats(
    operator: Operator, noise: Array, receiver: Receiver, rng: np.random.Generator, budget: float
) -> tuple[Array, float]:
    """A frame's at each `noise` power, and their largest relative standard error."""
    own = operator.data if isinstance(operator, WithErrors) else operator
    noise, used = noise * receiver.dimensions, np.flatnonzero(own.used)
    by_symbol = int(_LEAST_BY_SYMBOL / receiver.dimensions)

    def lmmse(level: float) -> tuple[Array, float]:
        """Each symbol's SINR is the power of its estimate over that of its error, in simulated frames."""
        covariance = Iterative(operator, level)

        def probe(limit: float) -> Array:
            covariance.limit = min(covariance.limit, limit)
            data, received = covariance.draw(rng, 1)
            estimate = covariance.split(received)[0]
            return power(np.vstack([estimate, data - estimate]))[:, 0, used]

        return _mean(probe, lambda sums: receiver.nats(sums[0] / sums[1]), by_symbol, budget / len(noise))

    def energies(_: float) -> Array:
        white = np.exp(2j * np.pi * rng.random((1, operator.size))) / np.sqrt(receiver.dimensions)
        return power(own.adjoint(white))[0, used]

    def log_dets(limit: float) -> Array:
        (probe,) = operator.probes(rng, 1)
        found = log_det(operator, probe, noise, limit=limit)
        # Less what is no data: the channel's error, and the distortion.
        if isinstance(operator, WithErrors):
            disturbance = WithErrors(*operator.parts, signal=np.sqrt(receiver.distortion))
            found -= log_det(disturbance, probe, noise, limit=limit)
        elif receiver.distortion:
            found -= log_det(operator, probe, noise / receiver.distortion, limit=limit)
        return found

    if receiver.kind == "lmmse":
        nats, errors = zip(*map(lmmse, noise), strict=True)
        return np.array(nats), max(errors)
    gaussian, error = _mean(
        log_dets,
        lambda nats: receiver.dimensions * nats,
        _LEAST_PROBES,
        budget,
    )
    if receiver.alphabet is None:
        return gaussian, error
    alone, other = _mean(energies, lambda each: receiver.nats(each / noise[:, None]), by_symbol, budget)
    return np.minimum(gaussian, alone), max(error, other)


def _mean(
    probe: Callable[[float], Array], statistic: Callable[[Array], Array], least: int, budget: float
) -> tuple[Array, float]:
    """`statistic` of the probes' mean, less its bias, and its relative standard error: by the jackknife."""
    value, error = np.zeros(1), 0.0

    def jackknife(samples: Array) -> float:
        nonlocal value, error
        count, total = len(samples), samples.sum(axis=0)
        without = np.array([statistic(np.maximum(total - each, 1e-300) / (count - 1)) for each in samples])
        value = count * statistic(total / count) - (count - 1) * without.mean(axis=0)
        error = float(np.max(without.std(axis=0) * np.sqrt(count - 1) / np.maximum(value, 1e-300)))
        return error

    probe_until_settled(probe, jackknife, least, budget)
    return value, error
