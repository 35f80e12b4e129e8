"""What a real estimator makes of a frame."""

import warnings
from typing import NamedTuple

import attrs
import numpy as np

from estimators import MaximumLikelihood, PilotAidedML, SearchWindow
from scenarios._communication.simulated_rate import SimulatedRate
from scenarios._design.problem import Problem
from scenarios._study.accuracy import Accuracy
from scenarios._study.blocks import Span
from scenarios._study.monte_carlo import MonteCarlo
from scenarios._study.scene_bounds import unknown_data_bound
from waveforms import PilotFrame

BELOW_DB = 10
MAX_RATIO = 2  # of the estimator's error to the bound, past which it does not confirm a frame


class Confirmation(NamedTuple):
    """The figures of `Design` that come from simulation, and notes."""

    ml_ratio: float | None = None
    simulated_rate: float | None = None
    outlier_rate: float | None = None
    notes: tuple[str, ...] = ()


def confirm(problem: Problem, frame: PilotFrame, trials: int, *, below: bool = True) -> Confirmation:
    """Maximum likelihood over the problem's box, at the design's SNR and, with `below`, under it too."""
    if not trials:
        return Confirmation()
    try:
        with warnings.catch_warnings(action="ignore"):
            return _simulated(problem, frame, trials, below)
    except ValueError as error:
        return Confirmation(notes=(f"No estimator confirms these figures. {error}",))


def _simulated(problem: Problem, frame: PilotFrame, trials: int, below: bool) -> Confirmation:
    goal, model, unknown = problem.goal, problem.model, problem.goal.data == "unknown"
    window = SearchWindow(**dict(zip(model.names, model.units.to_si(problem.box).T, strict=True)))
    (entry,) = MonteCarlo(
        links={problem.name: problem.link},
        estimators={"ML": (PilotAidedML if unknown else MaximumLikelihood)(window, n_targets=problem.paths)},
        targets=goal.sampler.targets,
        snr_db=[goal.snr_db, goal.snr_db - BELOW_DB][: 1 + below],
        trials=trials,
        seed=goal.seed,
        symbols=frame,
        data=goal.data,
        gain_phase=goal.sampler.gain_phase,
        snr_reference=goal.sampler.snr_reference,
    )._entries({})
    job = attrs.evolve(entry.job, asked=(Accuracy(), SimulatedRate())[: 1 + unknown])
    arrays, notes = job.run(0, trials)
    (errors,), rate = arrays["errors"], None
    variances = arrays["variances"][0] / 10 ** (goal.snr_db / 10)
    if unknown:
        variances = unknown_data_bound(job, [Span(0, trials)]).each[:, 0, 0]
        rate = float(SimulatedRate.rates(job, arrays["bits"], arrays["symbol_errors"], trials)[0, 0])
    counted, first = (
        (problem.weights > 0) & variances.any(axis=(0, 1)),
        errors[0][: len(variances) if len(variances) > 1 else None],
    )
    ratio = np.sqrt(np.mean(first[..., counted] ** 2 / variances[..., counted]))
    outliers = (np.abs(errors[-1]) > np.divide(problem.link.resolution, 2)).any(axis=(1, 2)).mean()
    if ratio > MAX_RATIO:
        remedy = "Pass a higher SNR, a lower rate or a lower max_sidelobe."
        if problem.link.impairments:
            remedy = "The bound leaves out the impairments, which may be the cause."
        notes += (
            f"The estimator does not confirm the bound of {problem.name}: it errs {ratio:.3g} times as much. "
            + remedy,
        )
    return Confirmation(float(ratio), rate, float(outliers) if below else None, notes)
