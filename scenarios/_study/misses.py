"""Trials in which a maximum-likelihood search stopped below the likelihood of the truth.

An outlier that is more likely than the truth belongs to ML itself, and is its threshold effect. One that is
less likely is a failure of the search. Counting the second kind shows whether an RMSE is really that of ML.
"""

from contextlib import suppress
from functools import partial

import attrs
import numpy as np

from estimators._core import GroundTruth, Paths, search_missed
from scenarios._results.conclusion.findings import listing
from scenarios._study.blocks import Field, Tally
from scenarios._study.trials import Cells, Job, Score, Trials
from waveforms._core import Array, model_of

UNCHECKED = -1
_DECISIVE_RATIO = 1.1  # of the RMSE with the misses to that without them, above which they earn a note


@attrs.frozen
class Misses(Score):
    """The trials in which the search missed the maximum.

    Its array is shaped (estimators, SNRs, trials). It holds 1 for a miss, 0 for none, or `UNCHECKED`.
    """

    def fields(self, job: Job) -> dict[str, Field]:
        return {"missed": Field((len(job.estimators), len(job.snr_db), None), np.int8)}

    def measure(self, job: Job, trials: Trials) -> dict[str, Array]:
        missed = np.full((len(job.estimators), *trials.levels.shape), UNCHECKED, np.int8)
        if trials.draw.gains.size:
            for row, name in zip(missed, job.estimators, strict=True):
                with suppress(ValueError):  # a subclass may take links that its parent's likelihood does not
                    _mark_misses(job, trials, name, row)
        return {"missed": missed}

    def columns(self, job: Job, tally: Tally) -> dict[str, Array]:
        counts = tally["missed"].sum(axis=2).astype(object)
        unchecked = (tally["missed"] == UNCHECKED).any(axis=2)
        return {"missed": np.where(unchecked, np.nan, counts)}

    def report(self, job: Job, tally: Tally) -> tuple[list[Cells], list[str]]:
        notes = []
        for name, errors, missed in zip(job.estimators, tally["errors"], tally["missed"] > 0, strict=True):
            decided = [s for s in range(len(job.snr_db)) if _misses_decide_rmse(errors[s], missed[s])]
            if decided:
                snrs = listing([f"{job.snr_db[s]:g}" for s in decided])
                most_misses = missed[decided].sum(axis=1).max()
                notes.append(
                    f"{name}: at {snrs} dB a failure of the search decides the RMSE, and not ML's own "
                    f"threshold: in up to {most_misses} of {tally.trials} trials the truth fits better than "
                    "the estimate (the column `missed`). A narrower window, or stronger pilots, may help."
                )
        return [], notes


def _mark_misses(job: Job, trials: Trials, name: str, missed: Array) -> None:
    """Fill `missed`, shaped (SNRs, trials), if the estimator called `name` maximises a likelihood."""
    model = model_of(job.assumed)
    draw = trials.draw
    places = np.broadcast_to(draw.places, (len(draw.gains), *draw.places.shape[1:]))
    truth = Paths(model.units.unchecked(job.measured(places)), draw.gains)
    echo_is_modelled = np.bool_(job.assumed is job.link and draw.gains.shape[1] == 1)
    for row, level, estimates in zip(missed, trials.levels, trials.estimates[name], strict=True):
        coords = model.units.unchecked(np.where(estimates.usable[..., None], estimates.places, np.nan))
        received = partial(trials.reception.received, level)
        paths = Paths(coords, estimates.gains)
        cleared = estimates.beats_echo & echo_is_modelled
        ground_truth = GroundTruth(received, trials.known_symbols, level[0] ** 2, paths, truth, cleared)
        verdict = search_missed(trials.estimators[name], job.assumed, ground_truth)
        if verdict is None:
            return
        row[:] = verdict


def _misses_decide_rmse(errors: Array, missed: Array) -> bool:
    """Return whether the `missed` trials clearly raise the RMSE of any column of `errors` (trials, K, D)."""
    if not missed.any():
        return False
    if missed.all():
        return True
    squares = np.nan_to_num(errors, posinf=0, neginf=0) ** 2
    return bool(np.any(squares.mean(axis=0) > _DECISIVE_RATIO**2 * squares[~missed].mean(axis=0)))
