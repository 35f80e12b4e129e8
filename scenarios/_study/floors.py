"""The misspecified bound in a study's own trials.

A receiver that assumes the wrong link converges to the parameters whose echo is closest to the true one. Its
mean squared error is bounded by the square of that bias, which is the error floor, plus a variance that falls
with the SNR (Richmond and Horowitz, 2015). Both depend on the symbols and the targets, so they are averaged
over the same draws as the study's errors.
"""

import warnings
from typing import NamedTuple

import numpy as np

from bounds._core import Misfit, check_links, misfit, misfit_warnings
from estimators import Estimator, MaximumLikelihood
from scenarios._study.blocks import Span
from scenarios._study.estimating import checked_estimates
from scenarios._study.pairing import pair
from scenarios._study.trials import Job, known_to, window_of
from waveforms._core import Array, model_of, tracked

# Each trial needs a fit, so the bound is taken on as many trials as hold this many received values in all.
_MAX_VALUES = 2**18
_TRIALS = (16, 2000)  # the fewest and the most trials, whatever the frame's size


class Floor(NamedTuple):
    """The two terms of the misspecified bound, as means over trials.

    Attributes
    ----------
    squared_biases : ndarray, shape (K, D)
        The mean squared bias, in SI.
    variances : ndarray, shape (K, D)
        The mean variance at 0 dB, in SI.
    notes : list of str
        What limits the bound.
    """

    squared_biases: Array
    variances: Array
    notes: list[str]


def floor_of(job: Job, estimator: Estimator, spans: list[Span]) -> Floor:
    """Return the misspecified bound of `estimator` in the first of the blocks `spans`."""
    assumed = job.assumed_by(estimator)
    check_links(job.link, assumed)
    if job.data == "unknown":
        raise ValueError("It is for known data.")
    n_trials = np.clip(_MAX_VALUES // model_of(assumed).size, *_TRIALS)
    used_spans = [span for span in spans if span.start < n_trials]
    block_fits = [_fit_block(job, estimator, span) for span in tracked(used_spans, "bound")]
    fits = Misfit(*(np.concatenate(arrays) for arrays in zip(*block_fits, strict=True)))
    biases = fits.places
    notes = [text for text, _ in misfit_warnings(fits)]
    if len(used_spans) < len(spans):
        notes.append(f"the misspecified bound is that of the first {len(biases)} trials.")
    return Floor(np.mean(biases**2, axis=0), fits.variances.mean(axis=0), notes)


def _fit_block(job: Job, estimator: Estimator, span: Span) -> tuple[Array, Array, Array]:
    """Return each trial's biases, its covariances at 0 dB, and whether its fit is irregular.

    If the estimator has a window, each fit starts at the ML estimate without noise. Otherwise it starts at
    the truth.
    """
    assumed = job.assumed_by(estimator)
    model = model_of(assumed)
    window = window_of(estimator)
    with warnings.catch_warnings(action="ignore"):  # the trials themselves have given them
        draw, sent, reception = job.simulate(*span)
        places = job.measured(draw.places)
        truth = np.broadcast_to(places, (span.trials, *places.shape[1:]))
        starts = truth
        if window is not None:
            noiseless = model.shapes.as_received(reception.received(np.zeros(1)))
            ml = MaximumLikelihood(window, truth.shape[1])
            estimate = ml.estimate(assumed, noiseless, model.shapes.as_sent(sent))
            estimates = checked_estimates("ML", estimate, model, span.trials)
            starts = truth + pair(estimates, places, model).errors
    fit = misfit(model, sent, reception, starts, known_to(estimator, assumed))
    return fit.places - truth, fit.covariances * draw.reference[:, None, None, None] ** 2, fit.irregular
