"""Trials in which a maximum-likelihood search stopped below the likelihood of the truth."""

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
_DECISIVE = 1.1  # an RMSE over that of the other trials


@attrs.frozen
class Misses(Score):
    """Its array holds 1 for a miss, 0 for none and `UNCHECKED`, by (estimator, SNR, trial).

    An outlier that is more likely than the truth is ML's own. One that is less likely is the search's.
    """

    def fields(self, job: Job) -> dict[str, Field]:
        return {"missed": Field((len(job.estimators), len(job.snr_db), None), np.int8)}

    def measure(self, job: Job, trials: Trials) -> dict[str, Array]:
        missed = np.full((len(job.estimators), *trials.levels.shape), UNCHECKED, np.int8)
        if trials.draw.gains.size:
            for row, name in zip(missed, job.estimators, strict=True):
                with suppress(ValueError):  # a subclass may take links that its parent's likelihood does not
                    _check(job, trials, name, row)
        return {"missed": missed}

    def columns(self, job: Job, tally: Tally) -> dict[str, Array]:
        counts = tally["missed"].sum(axis=2).astype(object)
        return {"missed": np.where((tally["missed"] == UNCHECKED).any(axis=2), np.nan, counts)}

    def report(self, job: Job, tally: Tally) -> tuple[list[Cells], list[str]]:
        notes = []
        for name, errors, missed in zip(job.estimators, tally["errors"], tally["missed"] > 0, strict=True):
            decided = [k for k, own in enumerate(missed) if _decide(errors[k], own)]
            if decided:
                notes.append(
                    f"{name}: at {listing([f'{job.snr_db[k]:g}' for k in decided])} dB a failure of the "
                    "search decides the RMSE, and not ML's own threshold: in up to "
                    f"{missed[decided].sum(axis=1).max()} of {tally.trials} trials the truth fits better "
                    "than the estimate (the column `missed`). A narrower window, or stronger pilots, may "
                    "help."
                )
        return [], notes


def _check(job: Job, trials: Trials, name: str, missed: Array) -> None:
    """Fill `missed` (SNRs, trials) if the estimator maximises a likelihood."""
    model, draw, reception = model_of(job.assumed), trials.draw, trials.reception
    places = np.broadcast_to(draw.places, (len(draw.gains), *draw.places.shape[1:]))
    truth = Paths(model.units.unchecked(job.measured(places)), draw.gains)
    exact = np.bool_(job.assumed is job.link and draw.gains.shape[1] == 1)  # the echo is one of its model's
    for row, level, found in zip(missed, trials.levels, trials.found[name], strict=True):
        coords = model.units.unchecked(np.where(found.usable[..., None], found.places, np.nan))
        received, paths = partial(reception.received, level), Paths(coords, found.gains)
        verdict = search_missed(
            trials.estimators[name],
            job.assumed,
            GroundTruth(received, trials.told, level[0] ** 2, paths, truth, found.beats_echo & exact),
        )
        if verdict is None:
            return
        row[:] = verdict


def _decide(errors: Array, missed: Array) -> bool:
    """Whether the `missed` trials raise the RMSE of any column of `errors` (trials, K, D) by a tenth."""
    if missed.all() or not missed.any():
        return bool(missed.any())
    squares = np.nan_to_num(errors, posinf=0, neginf=0) ** 2
    return bool(np.any(squares.mean(axis=0) > _DECISIVE**2 * squares[~missed].mean(axis=0)))
