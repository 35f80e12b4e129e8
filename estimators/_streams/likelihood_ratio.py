"""The log-likelihood ratio between two fits that cover different samples.

Their scores cannot be compared directly, because each is normalised by its own segment. So both hypotheses
are extended to the union of the two segments, with Gaussian noise of unknown power.
"""

import numpy as np

from estimators._streams.excerpt import Excerpt
from estimators._streams.fitting import EchoFit


def log_ratio(excerpt: Excerpt, length: int, one: EchoFit, other: EchoFit) -> float:
    """Return the log-likelihood ratio of `one` to `other`, for a reference of `length` samples."""
    return float(_misfit(excerpt, length, other, one) - _misfit(excerpt, length, one, other))


def _misfit(excerpt: Excerpt, length: int, fit: EchoFit, rival: EchoFit) -> float:
    """Return −log L = Σ (log σ² + |residual|²/σ²) of `fit`, over its own samples and those of `rival`.

    Samples that only the rival covers count as noise, or as another signal if their power is higher.
    """
    gap = min(abs(rival.first - fit.first), length)
    start = rival.first if rival.first < fit.first else rival.first + length - gap
    outside_energy, n_outside = excerpt.energy(start, start + gap, fit.offset)
    noise_power = max(fit.residual_energy / max(fit.n_present, 1), 1e-10 * abs(fit.gain) ** 2, 1e-300)
    outside_power = max(outside_energy / max(n_outside, 1), noise_power)
    inside_misfit = fit.n_present * (np.log(noise_power) + 1)
    return inside_misfit + n_outside * np.log(outside_power) + outside_energy / outside_power


def guarded_ratio(excerpt: Excerpt, length: int, one: EchoFit, other: EchoFit) -> float:
    """Return `log_ratio`, less a margin for the noise in the samples that only one of the fits covers.

    Where a cyclic prefix continues the reference, both hypotheses are true and that noise alone decides. The
    margin is three standard deviations of it, and at most a third of the ratio expected if only one is true.
    """
    gap = abs(one.first - other.first)
    snr = abs(one.gain) ** 2 * one.n_present / max(one.residual_energy, 1e-30)
    margin = min(3 * (2 * gap) ** 0.5, gap * snr / 3)
    return log_ratio(excerpt, length, one, other) - margin


def most_likely(excerpt: Excerpt, length: int, fits: list[EchoFit]) -> EchoFit:
    """Return the most likely of `fits`, by comparing them in pairs from the highest score down."""
    best, *others = sorted(fits, key=lambda fit: -fit.score)
    for other in others:
        if are_distinct(length, best, other) and log_ratio(excerpt, length, other, best) > 0:
            best = other
    return best


def are_distinct(length: int, one: EchoFit, other: EchoFit) -> bool:
    """Return whether the fits are two peaks, and not one peak that was reached twice."""
    return abs(one.start - other.start) > 0.5 or abs(one.doppler - other.doppler) * length > 0.5
