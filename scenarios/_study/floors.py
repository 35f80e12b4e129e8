"""The misspecified bound in a study's own trials."""

import warnings
from typing import NamedTuple

import numpy as np

from bounds._core import Misfit, check_links, misfit, misfit_warnings
from estimators import Estimator, MaximumLikelihood
from scenarios._study.blocks import Span
from scenarios._study.estimating import found_in
from scenarios._study.pairing import pair
from scenarios._study.trials import Job, known_to, window_of
from waveforms._core import Array, model_of, tracked

_WORK, _TRIALS = 2**18, (16, 2000)  # values in all trials; the fewest and the most trials


class Floor(NamedTuple):
    """The mean `squares` of the trials' biases, and their mean `variances` at 0 dB, each (K, D)."""

    squares: Array
    variances: Array
    notes: list[str]


def floor_of(job: Job, estimator: Estimator, spans: list[Span]) -> Floor:
    """That of the first trials.

    Each fit starts where ML ends without noise, if the estimator has a window.
    """
    link, window = job.assumed_by(estimator), window_of(estimator)
    check_links(job.link, link)
    if job.data == "unknown":
        raise ValueError("It is for known data.")
    model, fits = model_of(link), []
    used = [span for span in spans if span.start < np.clip(_WORK // model.size, *_TRIALS)]
    for span in tracked(used, "bound"):
        with warnings.catch_warnings(action="ignore"):  # the trials themselves have given them
            draw, sent, reception = job.simulate(*span)
            places = job.measured(draw.places)
            starts = truth = np.broadcast_to(places, (span.trials, *places.shape[1:]))
            if window is not None:
                frames = model.shapes.as_received(reception.received(np.zeros(1))), model.shapes.as_sent(sent)
                estimate = MaximumLikelihood(window, truth.shape[1]).estimate(link, *frames)
                starts = truth + pair(found_in("ML", estimate, model, span.trials), places, model).errors
        fit = misfit(model, sent, reception, starts, known_to(estimator, link))
        fits.append(
            (fit.places - truth, fit.covariances * draw.reference[:, None, None, None] ** 2, fit.irregular)
        )
    every = Misfit(*map(np.concatenate, zip(*fits, strict=True)))
    notes = [text for text, _ in misfit_warnings(every)]
    if len(used) < len(spans):
        notes.append(f"the misspecified bound is that of the first {len(every.places)} trials.")
    return Floor(np.mean(every.places**2, axis=0), every.variances.mean(axis=0), notes)
