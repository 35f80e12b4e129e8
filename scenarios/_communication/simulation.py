"""What a real estimator makes of some frames. All of them meet the same targets and the same noise."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import attrs
import numpy as np

from bounds._core import alphabet_of
from estimators import Estimator
from scenarios._communication.conditions import Conditions
from scenarios._communication.evaluator import Evaluator
from scenarios._communication.simulated_rate import SimulatedRate
from scenarios._results.row import Row
from scenarios._study.accuracy import Accuracy
from scenarios._study.checkpoints import Checkpoints
from scenarios._study.misses import Misses
from scenarios._study.monte_carlo import MonteCarlo
from scenarios._study.plan import Plan
from scenarios._study.trials import Score
from waveforms import PilotFrame
from waveforms._core import Array, model_of


class TrialErrors(NamedTuple):
    """The outcome of one frame's trials.

    Attributes
    ----------
    errors : dict
        By (coordinate, path), each trial's error in SI. It is infinite where the path was not found.
    normalised : dict
        The same over each trial's own root CRB, where that is known and finite.
    rate : float or None
        The LMMSE rate with the estimator's channel, if the data pass through that channel.
    """

    errors: dict[tuple[str, int], Array]
    normalised: dict[tuple[str, int], Array]
    rate: float | None


class Simulation:
    """The trials of `estimator` on some frames, each with its `Evaluator` and by a title.

    Building it runs one trial of each, so that mistakes show before any long work.
    """

    def __init__(
        self,
        frames: Mapping[str, tuple[Evaluator, PilotFrame]],
        conditions: Conditions,
        estimator: Estimator,
        trials: int,
    ) -> None:
        sampler = conditions.sensed.sampler
        study = MonteCarlo(
            links={title: evaluator.link for title, (evaluator, _) in frames.items()},
            estimators={type(estimator).__name__: estimator},
            targets=sampler.targets,
            snr_db=conditions.sensed.snr_db,
            trials=trials,
            seed=conditions.seed,
            symbols={title: frame for title, (_, frame) in frames.items()},
            data=conditions.data,
            gain_phase="common" if sampler.gain_phase == "fixed" else sampler.gain_phase,
            snr_reference=sampler.snr_reference,
        )
        cases = []
        for case in study._cases({}):
            scores: list[Score] = [Accuracy(by_trial=True), Misses()]
            if conditions.data == "unknown" and conditions.csi == "estimated" and conditions.user is None:
                evaluator = frames[case.name][0]
                scores.append(SimulatedRate(alphabet_of(model_of(evaluator.link), evaluator.source)))
            cases.append(case._replace(job=attrs.evolve(case.job, asked=tuple(scores))))
        self.plan = Plan(cases, {})

    def run(
        self, workers: int = 1, store: Checkpoints | None = None, progress: bool | None = None
    ) -> tuple[dict[str, TrialErrors], tuple[str, ...]]:
        """Return the outcome by title, and the study's notes. A frame that the estimator skipped has none."""
        results = self.plan.run(workers, None, store, progress)
        titles = dict.fromkeys(row.link for row in results.rows)
        return {title: _outcome(results.select(link=title).rows) for title in titles}, results.notes


def _outcome(rows: Sequence[Row]) -> TrialErrors:
    errors = {}
    normalised = {}
    for row in rows:
        if row.parameter is None or row.target is None:
            continue
        if row.errors is not None:
            errors[row.parameter, row.target] = np.where(np.isnan(row.errors), np.inf, row.errors)
        if row.normalised_errors is not None:
            ratios = row.normalised_errors
            normalised[row.parameter, row.target] = np.where(np.isnan(ratios), np.inf, ratios)
    return TrialErrors(errors, normalised, rows[0]._simulated_rate)
