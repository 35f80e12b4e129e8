"""From frames to the table of their accuracy against their rate, for `tradeoff` and `compare_frames`."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import groupby
from typing import Any, NamedTuple

import attrs
import numpy as np

from bounds._core import first_draws
from estimators import Estimator
from estimators._core import ambiguity
from scenarios._communication.conditions import Conditions
from scenarios._communication.evaluator import Evaluator, MeanFigures
from scenarios._communication.simulation import Simulation, TrialErrors
from scenarios._communication.tradeoff_result import Tradeoff
from scenarios._communication.tradeoff_row import OVERALL, TradeoffRow
from scenarios._results.intervals import lead_interval, rmse_interval
from scenarios._study.checkpoints import Checkpoints
from scenarios._study.trials import pilots_of
from waveforms import Gaussian, PilotFrame
from waveforms._core import Array, checks, model_of, tracked, unequal_frames

HARDWARE_NOTE = "The rates include the impairments, but the bounds are those of ideal hardware."
_SPANNING = 256  # draws, whose range covers 99% of a random scene


class FrameEntry(NamedTuple):
    """A frame to evaluate.

    Attributes
    ----------
    name : str
        The curve that it belongs to, which becomes the column `link`.
    evaluator : Evaluator
        Its link and its alphabet.
    frame : PilotFrame
        The frame.
    cells : mapping
        The columns that its caller knows, `pilot_share` among them.
    simulated : str or None
        Its title in the simulation, or None if the estimator does not run on it.
    """

    name: str
    evaluator: Evaluator
    frame: PilotFrame
    cells: Mapping[str, Any]
    simulated: str | None = None


def evaluate_frames(
    candidates: Sequence[FrameEntry],
    conditions: Conditions,
    estimator: Estimator | None,
    trials: int,
    *,
    workers: int = 1,
    store: Checkpoints | None = None,
    progress: bool | None = None,
) -> Tradeoff:
    """Evaluate every candidate's bounds and rates on the same draws, and simulate some on paired trials.

    `store` keeps finished trials. Neighbours that have one evaluator share their matrices.
    """
    simulated = {entry.simulated: (entry.evaluator, entry.frame) for entry in candidates if entry.simulated}
    simulation = None
    if estimator is not None and simulated:  # it is planned first, so that it refuses before any long work
        simulation = Simulation(simulated, conditions, estimator, trials)

    evaluated = []
    notes = []
    groups = [list(group) for _, group in groupby(candidates, lambda candidate: candidate.evaluator)]
    for group in tracked(groups, "links"):
        first = group[0]
        figures = first.evaluator.means([candidate.frame for candidate in group], workers)
        ambiguous, ambiguity_note = _ambiguity(first.evaluator, first.frame)
        evaluated += [(*pair, ambiguous) for pair in zip(group, figures, strict=True)]
        hardware_note = HARDWARE_NOTE if first.evaluator.link.impairments else None
        notes += [
            f"{first.name}: {note}" for note in (ambiguity_note, hardware_note, *figures[0].notes) if note
        ]

    outcomes: dict[str, TrialErrors] = {}
    if simulation is not None:
        outcomes, study_notes = simulation.run(workers, store, progress)
        notes += study_notes
    else:  # a study gives this note itself
        notes.append(first_draws(conditions.sensed.sampler, candidates[0].evaluator.link).noise_note or "")
    # A design widens its spectrum on purpose, so only classic frames are held to one bandwidth.
    classic = [candidate for candidate in candidates if not candidate.cells.get("designed")]
    notes += unequal_frames({entry.name: (entry.evaluator.link, entry.frame) for entry in classic})

    best_classic = _best_classic(candidates, outcomes)
    rows = []
    for candidate, frame_figures, ambiguous in evaluated:
        outcome = outcomes.get(candidate.simulated or "")
        for row in _bound_rows(candidate, frame_figures, ambiguous):
            rows.append(
                row if outcome is None else _with_errors(row, candidate.evaluator, outcome, best_classic)
            )
    if not rows:
        raise ValueError(
            f"known={checks.show(conditions.known)} leaves nothing to measure; name fewer coordinates."
        )
    return Tradeoff(
        rows=tuple(rows),
        scene=conditions.described(candidate.evaluator.link for candidate in candidates),
        estimator=None if simulation is None else type(estimator).__name__,
        notes=tuple(dict.fromkeys(filter(None, notes))),
    )


def _bound_rows(candidate: FrameEntry, figures: MeanFigures, ambiguous: bool) -> Iterator[TradeoffRow]:
    """Yield a row for the overall bound, if there are weights, and for each unknown coordinate and path."""
    evaluator = candidate.evaluator
    conditions = evaluator.conditions
    link = evaluator.link
    known_data = conditions.data == "known"
    shared = {
        "link": candidate.name,
        "waveform": link.waveform.label,
        "channel": link.channel.label,
        "snr_db": conditions.sensed.snr_db,
        "optimal_rate": figures.rates["optimal"],
        "lmmse_rate": figures.rates["lmmse"],
        "ambiguous": ambiguous,
        "csi": conditions.csi,
        "data": conditions.data,
        "alphabet": "Gaussian" if isinstance(evaluator.source, Gaussian) else checks.show(evaluator.source),
        "bound": float(figures.geometric[int(known_data)]) if evaluator.weights else None,
        **candidate.cells,
    }

    def row(parameter: str, unit: str, target: int | None, bounds: Array) -> TradeoffRow:
        unknown = None if known_data else float(bounds[0])
        return TradeoffRow(
            **shared,
            parameter=parameter,
            unit=unit,
            target=target,
            unknown_data_crb=unknown,
            averaged_crb=float(bounds[1]),
        )

    if evaluator.weights:
        yield row(OVERALL, "cells", None, figures.overall)
    coordinates = model_of(link).coordinates
    for axis, path in np.argwhere(figures.stds[1] > 0).tolist():
        yield row(
            coordinates[axis].name,
            coordinates[axis].unit,
            path - 1 if path else None,
            figures.stds[:, axis, path],
        )


def _with_errors(
    row: TradeoffRow, evaluator: Evaluator, outcome: TrialErrors, best_classic: Array | None
) -> TradeoffRow:
    """Add the estimator's errors to `row`, over the same paths and coordinates as its bound."""
    weights = evaluator.weights if row.parameter == OVERALL and evaluator.weights else {row.parameter: 1.0}
    ratios = _root_mean_square(outcome.normalised, weights, row.target)
    cells: dict[str, Any] = {}
    if row.parameter == OVERALL:
        errors = _overall_errors(evaluator, outcome)
        if errors is not None and best_classic is not None:
            cells["lead"], cells["lead_low"], cells["lead_high"] = lead_interval(errors, best_classic)
    elif evaluator.conditions.sensed.sampler.random:
        errors = None if ratios is None else ratios * row.crb
    else:
        errors = _root_mean_square(_of_unknown_paths(evaluator, outcome), weights, row.target)
    if errors is None:
        return row
    cells["rmse"], cells["rmse_low"], cells["rmse_high"] = rmse_interval(errors)
    ml_ratio = None if ratios is None else rmse_interval(ratios)[0]
    return attrs.evolve(row, trials=len(errors), ml_ratio=ml_ratio, simulated_rate=outcome.rate, **cells)


def _of_unknown_paths(evaluator: Evaluator, outcome: TrialErrors) -> dict[tuple[str, int], Array]:
    """Return the errors less those of single parameters that are known, such as "delay[1]"."""
    known = [name.lower() for name in evaluator.conditions.known]
    return {
        (name, path): errors
        for (name, path), errors in outcome.errors.items()
        if f"{name}[{path}]" not in known
    }


def _root_mean_square(
    errors: Mapping[tuple[str, int], Array], weights: Mapping[str, float], target: int | None
) -> Array | None:
    """Return each trial's error over the coordinates in `weights`, for one `target` or over all."""
    counted = [(name, path) for name, path in errors if weights.get(name) and target in (None, path)]
    if not counted:
        return None
    squares = [errors[key] ** 2 for key in counted]
    return np.sqrt(np.average(squares, axis=0, weights=[weights[name] for name, _ in counted]))


def _overall_errors(evaluator: Evaluator, outcome: TrialErrors) -> Array | None:
    """Return each trial's error in resolution cells, over all paths and the weighted coordinates."""
    cells = evaluator.conditions.cells(evaluator.link)
    in_cells = {(name, path): errors / cells[name] for (name, path), errors in outcome.errors.items()}
    return _root_mean_square(in_cells, evaluator.weights or {}, None)


def _best_classic(candidates: Sequence[FrameEntry], outcomes: Mapping[str, TrialErrors]) -> Array | None:
    """Return the overall errors of the classic frame that has the least RMSE, if any was simulated."""
    classic = [
        _overall_errors(candidate.evaluator, outcomes[candidate.simulated])
        for candidate in candidates
        if candidate.simulated and candidate.simulated in outcomes and not candidate.cells.get("designed")
    ]
    return min((errors for errors in classic if errors is not None), key=np.linalg.norm, default=None)


def _ambiguity(evaluator: Evaluator, frame: PilotFrame) -> tuple[bool, str | None]:
    """Return whether the pilots confuse two places within the span of the scene's paths, and a note."""
    conditions = evaluator.conditions
    if conditions.data == "known":
        return False, None
    model = model_of(evaluator.link)
    sampler = conditions.sensed.sampler
    coords = model.units.to_working(sampler.first(model.names, _SPANNING if sampler.random else 1).places)
    low = coords.min(axis=(0, 1))
    high = np.where(np.isin(model.names, conditions.known), low, coords.max(axis=(0, 1)))
    try:
        reason = ambiguity(model, np.array([low, high]), pilots_of(evaluator.link, frame))
    except checks.SizeLimitError:
        return False, "The scene spans too many cells to check these pilots for ambiguity."
    if not reason:
        return False, None
    return True, (
        f"Its pilots are ambiguous over the scene: {reason}. No estimator reaches its bound, so it is left "
        "out of the ranking; use a larger chirp rate, or denser pilots."
    )
