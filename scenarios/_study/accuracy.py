"""The score of sensing: each estimate's error, detections and false alarms, beside the bounds."""

import attrs
import numpy as np

from bounds._core import clutter_grams
from scenarios._study.blocks import Field, Tally
from scenarios._study.caveats import caveats
from scenarios._study.pairing import Outcome, pair_by_snr
from scenarios._study.rows import Summary
from scenarios._study.scene_bounds import known_data_variances
from scenarios._study.trials import Cells, Job, Score, Trials, window_of
from waveforms._core import MAX_TARGETS, Array, checks, clutter_of, model_of


@attrs.frozen
class Accuracy(Score):
    """How far each estimator's targets are from the true ones.

    It keeps the arrays of `Outcome`, with the axes (estimators, SNRs) in front, and these:

    - "variances", shaped (knowns, trials, K, D): the known-data CRB at 0 dB for each of `Job.knowns`.
    - "in_clutter", shaped (SNRs, knowns, trials, K, D): the CRB in the link's clutter, if it has any.
    - "slots", shaped (estimators,): how many targets each estimator reports.
    - "detecting", shaped (estimators,): whether it decides the number of targets itself.

    With `by_trial`, the caller compares each trial with its own bound. The rows then always hold their
    normalised errors, and no time is spent on the mean bound over the scene.
    """

    by_trial: bool = False
    needs_grams = True

    @property
    def compares_links(self) -> bool:
        return not self.by_trial

    def fields(self, job: Job) -> dict[str, Field]:
        n_targets, n_coordinates = job.targets(0, 1).places.shape[1:]
        checks.size_limit("For estimators, the number of targets", n_targets, MAX_TARGETS, "pass fewer")
        n_estimators = len(job.estimators)
        n_snrs = len(job.snr_db)
        n_measured = len(model_of(job.assumed).names)
        bound_shape = (len(job.knowns), None, n_targets, n_coordinates)
        fields = {
            "errors": Field((n_estimators, n_snrs, None, n_targets, n_measured)),
            "hit": Field((n_estimators, n_snrs, None, n_targets), bool),
            "converged": Field((n_estimators, n_snrs, None), bool),
            "false_alarm": Field((n_estimators, n_snrs, None), bool),
            "edges": Field((n_estimators, n_snrs, n_targets, n_measured)),
            "variances": Field(bound_shape),
        }
        if clutter_of(job.link):
            fields["in_clutter"] = Field((n_snrs, *bound_shape))
        fields["slots"] = Field((n_estimators,), int, np.maximum)
        fields["detecting"] = Field((n_estimators,), bool, np.logical_or)
        return fields

    def measure(self, job: Job, trials: Trials) -> dict[str, Array]:
        truth = job.measured(trials.draw.places)
        cell = job.measured(job.cell)
        assumed_model = model_of(job.assumed)
        outcomes = []  # by estimator
        widest = []  # each estimator's estimates at the SNR where it reports the most targets
        for name, by_snr in trials.estimates.items():
            window = window_of(job.estimators[name])
            outcomes.append(pair_by_snr(by_snr, truth, assumed_model, window, cell))
            widest.append(max(by_snr, key=lambda estimates: estimates.n_slots))

        arrays = {}
        for field in Outcome._fields:
            arrays[field] = np.array([getattr(outcome, field) for outcome in outcomes])
        arrays["edges"] = arrays["edges"].sum(axis=2)
        model = model_of(job.link)
        arrays["variances"] = known_data_variances(model, trials.reception.grams, trials.draw, job.knowns)
        if clutter_of(job.link):
            arrays["in_clutter"] = _variances_in_clutter(job, trials)
        arrays["slots"] = np.array([estimates.n_slots for estimates in widest])
        arrays["detecting"] = np.array([estimates.detecting for estimates in widest])
        return arrays

    def report(self, job: Job, tally: Tally) -> tuple[list[Cells], list[str]]:
        summary = Summary(job, tally, by_trial=self.by_trial)
        return list(summary.rows()), list(caveats(summary))


def _variances_in_clutter(job: Job, trials: Trials) -> Array:
    """Return the known-data CRB in the link's clutter, in SI, shaped (SNRs, knowns, trials, K, D)."""
    model = model_of(job.link)
    draw = trials.draw
    if not draw.gains.size:
        return np.empty((len(job.snr_db), len(job.knowns), len(draw.gains), *draw.places.shape[1:]))
    coords = model.units.to_working(draw.places)
    grams_by_snr = clutter_grams(job.link, trials.symbols, coords, trials.levels**2)
    variances = [
        known_data_variances(model, grams, draw, job.knowns) * 10 ** (-snr_db / 10)
        for grams, snr_db in zip(grams_by_snr, job.snr_db, strict=True)
    ]
    return np.array(variances)
