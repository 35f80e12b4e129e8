"""From a frame that was chosen for a rate to its rows in the table, and to a `Design`."""

import warnings
from collections.abc import Sequence
from math import ceil

import attrs
import numpy as np

from bounds._core import BlockFrame
from estimators import Estimator, MaximumLikelihood, PilotAidedML, UnsuitableLinkError
from scenarios._communication.conditions import Reach
from scenarios._communication.engine import HARDWARE_NOTE, FrameEntry, evaluate_frames
from scenarios._communication.evaluator import Evaluator
from scenarios._communication.simulation import Simulation
from scenarios._communication.tradeoff_result import Tradeoff
from scenarios._communication.tradeoff_row import OVERALL, TradeoffRow
from scenarios._communication.verdict import MAX_RATIO
from scenarios._design.design import BELOW_DB, Design, settings_of
from scenarios._design.optimiser import DESIGNED
from scenarios._design.problem import Problem
from scenarios._design.share_curve import FrameLayout, SettledFrame
from scenarios._study.checkpoints import Checkpoints
from scenarios._study.plan import StudyWarning
from waveforms import AFDM
from waveforms._core import model_of

CONFIRMING_TRIALS = 24
_MOST_SIMULATED = 512  # symbols: one estimate in a frame of 1,024 with unknown data can take over ten seconds


def candidate_of(
    name: str,
    layout: FrameLayout,
    unknowns: BlockFrame,
    evaluator: Evaluator,
    min_rate: float | None,
    papr_db: float,
) -> FrameEntry:
    """Return `layout` at the share of `unknowns`, as a point of the curve `name`."""
    problem = layout.problem
    frame = problem.frame(unknowns)
    details = [layout.details]
    if isinstance(problem.link.waveform, AFDM):
        details.insert(0, f"C = {problem.link.waveform.n_wraps:g}")
    designed = name.endswith(DESIGNED)
    if designed and layout.family != DESIGNED:  # no design was better than this classic frame
        details.insert(0, layout.family)
    cells = {
        "pilot_share": frame.pilot_share,
        "layout": ", ".join(filter(None, details)) or None,
        "min_rate": min_rate,
        "papr_db": papr_db,
        "designed": designed,
    }
    return FrameEntry(name, evaluator, frame, cells)


def settled_candidate(name: str, frame: SettledFrame, *, simulated: bool) -> FrameEntry:
    """Return `frame` as a point of the curve `name`."""
    layout = frame.curve.layout
    candidate = candidate_of(name, layout, frame.unknowns, frame.evaluator, frame.min_rate, frame.papr_db)
    return candidate._replace(simulated=name) if simulated else candidate


def estimator_for(problem: Problem) -> Estimator:
    """Return maximum likelihood over the problem's box."""
    kind = PilotAidedML if problem.goal.conditions.data == "unknown" else MaximumLikelihood
    return kind(problem.window, n_targets=problem.n_paths)


def tabulated(
    candidates: Sequence[FrameEntry],
    problem: Problem,
    trials: int,
    workers: int = 1,
    store: Checkpoints | None = None,
) -> Tradeoff:
    """Return the table of `candidates`, with so many `trials` of the marked ones if an estimator suits."""
    conditions = problem.goal.conditions
    with warnings.catch_warnings(action="ignore", category=StudyWarning):  # the table holds these notes
        try:
            estimator = estimator_for(problem) if trials else None
            table = evaluate_frames(candidates, conditions, estimator, trials, workers=workers, store=store)
        except UnsuitableLinkError as error:
            table = evaluate_frames(candidates, conditions, None, 0, workers=workers)
            table = attrs.evolve(table, notes=(f"No estimator confirms these figures. {error}", *table.notes))
    unconfirmed = [row for row in table.rows if row.parameter == OVERALL and (row.ml_ratio or 0) > MAX_RATIO]
    notes = (*(_unconfirmed(row, problem) for row in unconfirmed), *table.notes)
    return attrs.evolve(table, notes=notes, receiver=problem.goal.receiver)


def design_notes(row: TradeoffRow, problem: Problem) -> list[str]:
    """Return what limits the figures of one design in a comparison, whose overall row is `row`."""
    notes = [HARDWARE_NOTE] if problem.link.impairments else []
    if (row.ml_ratio or 0) > MAX_RATIO:
        notes.append(_unconfirmed(row, problem))
    return notes


def _unconfirmed(row: TradeoffRow, problem: Problem) -> str:
    remedy = "Pass a higher SNR, a lower rate or a lower max_sidelobe."
    if problem.link.impairments:
        remedy = "The bound leaves out the impairments, which may be the cause."
    return (
        f"The estimator does not confirm the bound of {row.link}: its RMSE is {row.ml_ratio:.3g} times the "
        f"root CRB. {remedy}"
    )


def outlier_rate(frame: SettledFrame, trials: int) -> float:
    """Return the share of `trials` with a path over half a cell off, well below the design's SNR."""
    problem = frame.problem
    conditions = problem.goal.conditions
    fainter = Reach(conditions.sensed.sampler, conditions.sensed.snr_db - BELOW_DB)
    conditions = attrs.evolve(conditions, sensed=fainter, csi="perfect")  # no rate is needed
    frames = {DESIGNED: (frame.evaluator, problem.frame(frame.unknowns))}
    with warnings.catch_warnings(action="ignore", category=StudyWarning):
        outcomes, _ = Simulation(frames, conditions, estimator_for(problem), trials).run()
    cells = conditions.cells(problem.link)
    far = [np.abs(errors) > cells[name] / 2 for (name, _), errors in outcomes[DESIGNED].errors.items()]
    return float(np.any(far, axis=0).mean())


def confirming_trials(problem: Problem) -> int:
    """Return the trials that confirm one design by default, which are fewer in a large frame, or none."""
    if problem.space.has_pilots and problem.link.waveform.frame_size > _MOST_SIMULATED:
        return 0
    return ceil(CONFIRMING_TRIALS * problem.work_share)


def design_of(frame: SettledFrame, row: TradeoffRow, outliers: float | None, notes: Sequence[str]) -> Design:
    """Return the `Design` of `frame`, whose overall row in a table is `row`."""
    problem = frame.problem
    link = problem.link
    conditions = problem.goal.conditions
    figures = frame.figures
    by_path = figures.stds[int(conditions.data == "known"), :, 1:]
    names = model_of(link).names
    return Design(
        frame=problem.frame(frame.unknowns),
        link=link,
        name=problem.name,
        waveform=link.waveform.label,
        settings=settings_of(link.waveform),
        channel=link.channel.label,
        snr_db=conditions.sensed.snr_db,
        user_snr_db=None if conditions.user is None else conditions.user.snr_db,
        data=conditions.data,
        receiver=problem.goal.receiver,
        alphabet=row.alphabet,
        bound=float(figures.geometric[int(conditions.data == "known")]),
        stds={
            name: float(np.exp(np.log(stds).mean()))
            for name, stds in zip(names, by_path, strict=True)
            if name not in conditions.known
        },
        rate=frame.rate,
        rate_error=figures.rate_errors[problem.goal.receiver],
        papr_db=frame.papr_db,
        sidelobe=problem.sidelobe(frame.unknowns),
        draws=figures.draws,
        trials=row.trials or 0,
        ml_ratio=row.ml_ratio,
        simulated_rate=row.simulated_rate,
        outlier_rate=outliers,
        notes=tuple(notes),
    )
