"""Designed frames against the classic families, each at its best, on the same draws and the same trials."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import partial
from math import ceil
from typing import Any, NamedTuple

import attrs
import numpy as np
from numpy.typing import ArrayLike

from scenarios._communication.engine import FrameEntry
from scenarios._communication.evaluator import Evaluator
from scenarios._communication.result_folder import ResultFolder
from scenarios._communication.tradeoff_result import Tradeoff
from scenarios._communication.tradeoff_row import OVERALL, TradeoffRow
from scenarios._design.classic import best_frame, finalists, screened
from scenarios._design.comparison_result import SUMMARY_FILES, FrameComparison, frame_files, unrecorded_files
from scenarios._design.designer import MAX_TRIALS
from scenarios._design.goal import GAUSSIAN, MAX_SIDELOBE, Goal
from scenarios._design.optimiser import DESIGNED, better_of, moved, optimised
from scenarios._design.problem import Problem, problems_of
from scenarios._design.reporting import (
    candidate_of,
    confirming_trials,
    design_notes,
    design_of,
    outlier_rate,
    settled_candidate,
    tabulated,
)
from scenarios._design.share_curve import SettledFrame, ShareCurve
from scenarios._files import PathLike
from scenarios._study.monte_carlo import named
from scenarios._study.workers import check_workers, gathered, one_thread
from waveforms import Allocation, Constellation, Gaussian, Link
from waveforms._core import SceneLike, checks, showing

TRIALS = 100  # at N = 64 they take about 25 s on two cores, and give a lead to within about 9%
_USUAL = 0.85  # of the highest rate of a classic frame: the rate to design for, if none is given
_BESIDE = (0.8, 1.1)  # of that rate: two further designs for the best link's curve
_LESSER_EFFORT = 0.2  # for those, since they start from the first design
_LOWEST = 0.75  # of that rate: where the curves start
_POINTS = 7  # on a curve, beside the frames that are made for a rate
_RIVALS = 2  # classic families that are simulated by default, which are those of the least expected error


class _Family(NamedTuple):
    """One curve of the figure: the `curves` of its layouts, and its `frames` that are made for a rate."""

    name: str
    curves: list[ShareCurve]
    frames: list[SettledFrame]


def compare_frames(
    links: Mapping[str, Link],
    targets: SceneLike,
    *,
    snr_db: float,
    min_rate: float | None = None,
    weights: Mapping[str, float] | None = None,
    known: str | Iterable[str] = (),
    n_wraps: ArrayLike | None = None,
    data: str = "unknown",
    receiver: str = "lmmse",
    source: Constellation | Gaussian | Allocation = GAUSSIAN,
    user_paths: SceneLike | None = None,
    user_snr_db: float | None = None,
    max_papr_db: float | None = None,
    max_sidelobe: float = MAX_SIDELOBE,
    gain_phase: str = "fixed",
    snr_reference: float | None = None,
    effort: float = 1.0,
    trials: int | None = None,
    seed: int = 0,
    workers: int = 1,
    progress: bool | None = None,
    out: PathLike | None = None,
    overwrite: bool = False,
) -> FrameComparison:
    """Design a frame for each link, and rank the designs against the best classic frames by simulation.

    The classic frames are combs with and without guards, staggered combs, lattices, and a single pilot that
    is embedded or superimposed. Each is taken at its best layout and pilot share, within the same limits as
    the designs. With known data the one classic frame has even power.

    Parameters
    ----------
    links : dict of Link
        The links by name. They must share one sample rate and one frame duration.
    targets : Target, sequence of Target, or Scene
        What is sensed.
    snr_db : float
        The targets' SNR per sample.
    min_rate : float, optional
        The rate at which the frames are ranked, in bits per sample. By default it is 85% of the most that a
        classic frame carries.
    weights, known, n_wraps, data, receiver : optional
        What counts, as for `design_frame`.
    source, user_paths, user_snr_db, max_papr_db, max_sidelobe : optional
        The data, their user and the limits, as for `design_frame`.
    gain_phase, snr_reference, effort : optional
        As for `design_frame`.
    trials : int, optional
        The paired trials of maximum likelihood on every frame at `min_rate`. With 0 the bounds decide. By
        default there are 100, or fewer in a large frame, and only the best two classic frames get them.
    seed, workers, progress : optional
        As for `MonteCarlo`.
    out : path, optional
        A folder for the frames, the table, the figures and the summary. It keeps finished trials until those
        are written.
    overwrite : bool
        Whether to replace an earlier comparison in `out`.

    Returns
    -------
    FrameComparison
        The table, which prints its verdict and holds the designs.

    Examples
    --------
    >>> table = compare_frames(links, scene, snr_db=15, min_rate=2.6, source=QAM(64))  # doctest: +SKIP
    >>> table.ranking[0].link  # doctest: +SKIP
    'OFDM designed'
    """
    links = named("links", links, Link, "Link(waveform)")
    goal = Goal.of(
        links,
        targets,
        snr_db=snr_db,
        weights=weights,
        known=known,
        data=data,
        receiver=receiver,
        source=source,
        user_paths=user_paths,
        user_snr_db=user_snr_db,
        max_papr_db=max_papr_db,
        max_sidelobe=max_sidelobe,
        gain_phase=gain_phase,
        snr_reference=snr_reference,
        effort=effort,
        seed=seed,
    )
    with showing(progress):
        return compare(links, goal, min_rate, n_wraps, trials, workers, out, overwrite)


def compare(
    links: Mapping[str, Link],
    goal: Goal,
    min_rate: float | None,
    n_wraps: ArrayLike | None,
    trials: int | None,
    workers: int,
    out: PathLike | None,
    overwrite: bool,
) -> FrameComparison:
    """Run `compare_frames`, for a `goal` that is already checked."""
    min_rate = None if min_rate is None else checks.positive("min_rate", min_rate)
    trials = None if trials is None else checks.integer("trials", trials, 0, MAX_TRIALS)
    workers = check_workers(workers, None)
    with ResultFolder.reserved(out, "design", unrecorded_files) as folder, one_thread():
        folder.check_new("a design", SUMMARY_FILES, overwrite)
        problems = problems_of(links, goal, n_wraps)
        by_problem = gathered([partial(screened, problem) for problem in problems], workers, "classic frames")
        classics = [curve for curves in by_problem for curve in curves]
        if min_rate is None:
            min_rate = _rounded(_USUAL * max(curve.highest_rate for curve in classics))
        rates = list(dict.fromkeys([min_rate, *(_rounded(factor * min_rate) for factor in _BESIDE)]))
        folder.check_new("a design", frame_files(links, rates), overwrite)

        designs, classic_families, notes = _families(classics, rates, goal.effort, workers)
        rivals = sorted(
            (family.frames[0] for family in classic_families), key=lambda frame: frame.curve.rank(min_rate)
        )
        if trials is None:
            trials = _default_trials(problems)
            rivals = rivals[:_RIVALS]
        simulated = [*(family.frames[0] for family in designs.values()), *rivals]
        families = [*designs.values(), *classic_families]
        candidates = [
            candidate for family in families for candidate in _candidates(family, min_rate, simulated)
        ]
        table = tabulated(candidates, problems[0], trials, workers, folder.store)
        table = attrs.evolve(table, notes=(*notes, *table.notes), min_rate=min_rate)
        comparison = _with_designs(table, designs, workers)
        folder.write(comparison._write)
    return comparison


def _default_trials(problems: Sequence[Problem]) -> int:
    """Return the paired trials that the costliest of `problems` can afford."""
    costliest = min(problems, key=lambda problem: problem.work_share)
    least = confirming_trials(costliest)
    return max(ceil(TRIALS * costliest.work_share**4), least) if least else 0


def _rounded(rate: float) -> float:
    return float(f"{rate:.2g}")


def _families(
    classics: Sequence[ShareCurve], rates: Sequence[float], effort: float, workers: int
) -> tuple[dict[str, _Family], list[_Family], list[str]]:
    """Return each link's designs by its name, the classic families that reach the first rate, and notes."""
    by_link: dict[str, list[ShareCurve]] = {}
    by_family: dict[tuple[str, str], list[ShareCurve]] = {}
    for curve in classics:
        by_link.setdefault(curve.layout.problem.name, []).append(curve)
        by_family.setdefault((curve.layout.problem.name, curve.layout.family), []).append(curve)
    tasks: list[Callable[[], Any]] = [
        partial(optimised, curves, rates[0], effort) for curves in by_link.values()
    ]
    tasks += [partial(_classic_family, " ".join(key), curves, rates) for key, curves in by_family.items()]
    results = gathered(tasks, workers, "designs")
    classic_families = dict(zip(by_family, results[len(by_link) :], strict=True))

    first_designs = {}
    for name, design in zip(by_link, results, strict=False):
        for (link_name, _), family in classic_families.items():
            if link_name == name and family.frames:
                design = better_of(design, family.frames[0])
        first_designs[name] = design
    notes = [f"{name}: {design.fault}" for name, design in first_designs.items() if design.fault]
    reached = [design for design in first_designs.values() if not design.fault]
    if not reached:
        raise ValueError(" ".join(notes))

    best = min(reached, key=lambda design: design.curve.rank(rates[0]))
    moves = [partial(moved, best, rate, effort * _LESSER_EFFORT) for rate in rates[1:]]
    further = gathered(moves, workers, "further rates")
    designs = {}
    for design in reached:
        name = design.problem.name
        frames = [design, *(frame for frame in further if frame.problem.name == name)]
        designs[name] = _designed_family(f"{name} {DESIGNED}", frames)
    return designs, [family for family in classic_families.values() if family.frames], notes


def _designed_family(name: str, designs: Sequence[SettledFrame]) -> _Family:
    """Return one link's `designs`. As they are local optima, one may serve another's rate better."""
    curves = [design.curve for design in designs if design.fault is None]
    frames = []
    for design in designs:
        best_curve = min(curves, key=partial(ShareCurve.rank, min_rate=design.min_rate))
        if best_curve is not design.curve:
            design = better_of(design, best_frame([best_curve], design.min_rate))
        if design.fault is None:
            frames.append(design)
    return _Family(name, curves, frames)


def _classic_family(name: str, rough_curves: Sequence[ShareCurve], rates: Sequence[float]) -> _Family:
    """Return a family's best layouts, and its best frame at the first of `rates` if it has one."""
    curves = finalists(rough_curves, rates)
    frame = best_frame(curves, rates[0])
    if frame is None:
        return _Family(name, curves, [])
    # All these curves have the same few draws, so they miss the mean rate by about as much.
    unsettled = next(curve for curve in curves if curve.layout is frame.curve.layout)
    factor = frame.rate / unsettled.rates[frame.step_index]
    return _Family(name, [curve._replace(rates=factor * curve.rates) for curve in curves], [frame])


def _candidates(family: _Family, min_rate: float, simulated: Sequence[SettledFrame]) -> list[FrameEntry]:
    """List the family's frames that are made for a rate, and its best frames at evenly spaced other rates."""
    candidates = []
    evaluators: dict[Link, Evaluator] = {}
    for frame in family.frames:
        is_simulated = any(frame is other for other in simulated)
        candidates.append(settled_candidate(family.name, frame, simulated=is_simulated))
        evaluators.setdefault(frame.problem.link, frame.evaluator)
    for curve, index in _best_steps(family.curves, min_rate):
        problem = curve.layout.problem
        unknowns = curve.unknowns(index)
        papr_db = problem.papr_db(unknowns, 2**18)
        within_sidelobes = (
            problem.goal.max_sidelobe == 1 or problem.sidelobe(unknowns) <= problem.goal.max_sidelobe
        )
        if papr_db <= problem.max_papr_db and within_sidelobes:
            if problem.link not in evaluators:
                evaluators[problem.link] = problem.evaluator()
            evaluator = evaluators[problem.link]
            candidates.append(candidate_of(family.name, curve.layout, unknowns, evaluator, None, papr_db))
    order = list(dict.fromkeys(candidate.evaluator for candidate in candidates))
    return sorted(candidates, key=lambda candidate: order.index(candidate.evaluator))


def _best_steps(curves: Sequence[ShareCurve], min_rate: float) -> Iterator[tuple[ShareCurve, int]]:
    """Yield the best curve and the index of its step at some rates, up to the highest within reach."""
    highest = max(curve.highest_rate for curve in curves)
    seen = set()
    for rate in np.linspace(_LOWEST * min_rate, highest, _POINTS) if highest > _LOWEST * min_rate else ():
        best = min(range(len(curves)), key=lambda position: curves[position].rank(rate))
        step = best, curves[best].best(rate)
        if step not in seen:
            seen.add(step)
            yield curves[best], step[1]


def _with_designs(table: Tradeoff, designs: Mapping[str, _Family], workers: int) -> FrameComparison:
    """Return `table` with its designs, and with only the frames that no other of their family beats."""
    overall = {(row.link, row.min_rate): row for row in table.rows if row.parameter == OVERALL}
    tasks = {}
    for name, family in designs.items():
        frame = family.frames[0]
        if overall[family.name, table.min_rate].trials and confirming_trials(frame.problem):
            tasks[name] = partial(outlier_rate, frame, confirming_trials(frame.problem))
    outliers = dict(zip(tasks, gathered(list(tasks.values()), workers, "outliers"), strict=True))

    made = {}
    for name, family in designs.items():
        notes = design_notes(overall[family.name, table.min_rate], family.frames[0].problem)
        for frame in family.frames:
            is_first = frame is family.frames[0]
            row = overall[family.name, frame.min_rate]
            made[name, frame.min_rate] = design_of(
                frame, row, outliers.get(name) if is_first else None, notes if is_first else ()
            )
    return FrameComparison._of(table, _on_frontier(table.rows, table.receiver), made)


def _on_frontier(rows: Sequence[TradeoffRow], receiver: str) -> list[TradeoffRow]:
    """Give each point of a curve its own rate as `min_rate`, or drop it if another beats it on both."""
    column = f"{receiver}_rate"
    frames = [row for row in rows if row.parameter == OVERALL]
    kept = []
    is_beaten = False
    for row in rows:
        rate = getattr(row, column)
        if row.parameter == OVERALL:  # it is the first of its frame's rows
            rivals = (other for other in frames if other.link == row.link and getattr(other, column) >= rate)
            is_beaten = any(other.crb < row.crb for other in rivals)
        if row.min_rate is not None:
            kept.append(row)
        elif not is_beaten:
            kept.append(attrs.evolve(row, min_rate=rate))
    return kept
