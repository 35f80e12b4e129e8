"""The score of sensing: each estimate's error, detections and false alarms, beside the bounds."""

import attrs
import numpy as np

from bounds._core import clutter_grams
from scenarios._study.blocks import Field, Tally
from scenarios._study.caveats import caveats
from scenarios._study.pairing import Outcome, pair
from scenarios._study.rows import Summary
from scenarios._study.scene_bounds import variances
from scenarios._study.trials import Cells, Job, Score, Trials, window_of
from waveforms._core import MAX_TARGETS, Array, checks, clutter_of, model_of


@attrs.frozen
class Accuracy(Score):
    """Its arrays are those of `Outcome`, behind the axes (estimator, SNR), and:

    variances : each trial's known-data CRB at 0 dB for each of `Job.knowns`, (knowns, trial, K, D).
    in_clutter : if the link has clutter, the CRB in it at each SNR, (SNR, knowns, trial, K, D).
    slots, detecting : how many targets each estimator reports, and whether it decides their number.

    With `by_trial`, the caller compares each trial with its own bound. The rows then always hold their
    normalised errors, and no time is spent on the mean bound over the scene.
    """

    by_trial: bool = False
    needs_grams = True

    @property
    def compares_links(self) -> bool:
        return not self.by_trial

    def fields(self, job: Job) -> dict[str, Field]:
        curves, places = (len(job.estimators), len(job.snr_db)), job.targets(0, 1).places.shape[1:]
        checks.size_limit("For estimators, the number of targets", places[0], MAX_TARGETS, "pass fewer")
        estimated = (places[0], len(model_of(job.assumed).names))
        return {
            "errors": Field((*curves, None, *estimated)),
            "hit": Field((*curves, None, places[0]), bool),
            "converged": Field((*curves, None), bool),
            "false_alarm": Field((*curves, None), bool),
            "edges": Field((*curves, *estimated)),
            "variances": Field((len(job.knowns), None, *places)),
            **(
                {"in_clutter": Field((curves[1], len(job.knowns), None, *places))}
                if clutter_of(job.link)
                else {}
            ),
            "slots": Field(curves[:1], int, np.maximum),
            "detecting": Field(curves[:1], bool, np.logical_or),
        }

    def measure(self, job: Job, trials: Trials) -> dict[str, Array]:
        model, draw = model_of(job.link), trials.draw
        truth, cell, receiver = job.measured(draw.places), job.measured(job.cell), model_of(job.assumed)
        outcomes = [
            [pair(each, truth, receiver, window_of(job.estimators[name]), cell) for each in found]
            for name, found in trials.found.items()
        ]
        widest = [max(found, key=lambda each: each.claimed.shape[1]) for found in trials.found.values()]
        return {
            **{
                name: np.array([[getattr(each, name) for each in row] for row in outcomes])
                for name in Outcome._fields
            },
            "variances": variances(model, trials.reception.grams, draw, job.knowns),
            **({"in_clutter": _in_clutter(job, trials)} if clutter_of(job.link) else {}),
            "slots": np.array([each.claimed.shape[1] for each in widest]),
            "detecting": np.array([each.detecting for each in widest]),
        }

    def report(self, job: Job, tally: Tally) -> tuple[list[Cells], list[str]]:
        summary = Summary(job, tally, by_trial=self.by_trial)
        return list(summary.rows()), list(caveats(summary))


def _in_clutter(job: Job, trials: Trials) -> Array:
    model, draw = model_of(job.link), trials.draw
    if not draw.gains.size:
        return np.empty((len(job.snr_db), len(job.knowns), len(draw.gains), *draw.places.shape[1:]))
    grams = clutter_grams(job.link, trials.symbols, model.units.to_working(draw.places), trials.levels**2)
    each = zip(grams, job.snr_db, strict=True)
    return np.array([variances(model, own, draw, job.knowns) * 10 ** (-snr_db / 10) for own, snr_db in each])
