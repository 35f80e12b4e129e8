"""Designed frames against the classic families, each at its best, on the same draws."""

from collections.abc import Callable, Iterator, Mapping
from itertools import product
from math import ceil
from typing import Any

import attrs
import numpy as np
from numpy.typing import ArrayLike

from scenarios._design.classic import STEPS, classics, curves
from scenarios._design.comparison_result import Comparison, FrameRow
from scenarios._design.confirmation import confirm
from scenarios._design.design import Design
from scenarios._design.designer import DRAWS, UnreachableError, designed, problems_of, usual_trials
from scenarios._design.problem import FRESH, SCREEN, Amplitudes, Goal, Problem
from scenarios._study.workers import one_thread, run_tasks
from waveforms import Link, UniformTargets
from waveforms._core import checks, model_of, progress_bar

_USUAL = 0.85  # of the highest rate of a classic frame: the rate to design for, if none is given
_BESIDE = 0.8, 1.1  # of that rate: two further designs, at less effort, which make a curve
_LESSER = 0.3
_POINTS = 20  # on a classic family's curve

Layout = tuple[Problem, str, Amplitudes]


def compare(
    links: Mapping[str, Link],
    goal: Goal,
    min_rate: float | None,
    n_wraps: ArrayLike | None,
    effort: float,
    trials: int | None,
    workers: int,
    check_rates: Callable[[list[float]], None] = lambda _: None,
) -> Comparison:
    """`goal` is for all, but for its rate. The rest is as for `design_frame`.

    `check_rates` is told the rates to design for, the conclusion's first, before the long work starts.
    """
    with one_thread():
        every = problems_of(links, goal, n_wraps)
        families, highest = _families(every)
    if min_rate is None and not highest:
        raise ValueError(
            "No classic frame keeps to the limits in this scene, so none suggests a rate; pass --min-rate."
        )
    rate = float(f"{_USUAL * highest:.2g}") if min_rate is None else min_rate
    tasks: list[tuple[Any, ...]] = []
    rates = list(dict.fromkeys([rate, *(float(f"{factor * rate:.2g}") for factor in _BESIDE)]))
    check_rates(rates)
    for min_rate_of_design, name in product(rates, links):
        own = attrs.evolve(goal, min_rate=min_rate_of_design)
        problems = [Problem(name, each.link, own) for each in every if each.name == name]
        tasks.append(
            (_design, problems, *((effort, trials) if own.min_rate == rate else (effort * _LESSER, 0)))
        )
    count, results = len(tasks), list[Any]([None] * (len(tasks) + len(families)))
    tasks += [(_family_rows, name, layouts, rate, trials) for name, layouts in families.items()]
    with progress_bar(None, len(tasks), "frame") as bar:
        for index, found in run_tasks(_call, tasks, workers):
            results[index] = found
            bar.update()
    if all(isinstance(each, str) for each in results[: len(links)]):
        raise ValueError(" ".join(results[: len(links)]))
    designs = [
        (task[1][0].goal.min_rate, each)
        for task, each in zip(tasks, results[:count], strict=False)
        if isinstance(each, Design)
    ]
    rows = [FrameRow.of(*each) for each in designs] + [row for own in results[count:] for row in own]
    notes = [each for each in results[:count] if isinstance(each, str)] + [
        note for _, each in designs for note in each.notes
    ]
    return Comparison(tuple(rows), _described(every[0]), rate, tuple(dict.fromkeys(notes)), tuple(designs))


def _call(function: Callable[..., Any], *arguments: Any) -> Any:
    return function(*arguments)


def _design(problems: list[Problem], effort: float, trials: int | None) -> Design | str:
    try:
        return designed(problems, effort, trials)
    except UnreachableError as error:
        return f"{problems[0].name}: {error}"


def _families(problems: list[Problem]) -> tuple[dict[str, list[Layout]], float]:
    """Each family's layouts that keep to the limits and are its best at some rate; and the highest rate.

    A waveform whose single pilot tells the paths apart gets that, and any other gets combs.
    """
    found: dict[str, list[tuple[Layout, Any]]] = {}
    allowed = [
        [each for each in classics(own) if own.sidelobe(each.block) <= own.goal.max_sidelobe]
        for own in problems
    ]
    single = {
        own.name
        for own, layouts in zip(problems, allowed, strict=True)
        if any(each.family != "comb" for each in layouts)
    }
    for problem, layouts in zip(problems, allowed, strict=True):
        layouts = [each for each in layouts if (each.family == "comb") != (problem.name in single)]
        rough = (
            curves(problem, [each.block for each in layouts], problem.scenes(SCREEN, 8), STEPS[1:])
            if layouts
            else []
        )
        for (family, text, block), curve in zip(layouts, rough, strict=True):
            found.setdefault(f"{problem.name} {family}", []).append(((problem, text, block), curve))
    chosen = {}
    for name, own in found.items():
        rates = max(curve.rates.max() for _, curve in own) * np.array([0.7, 0.85, 0.99])
        best = {min(range(len(own)), key=lambda k: own[k][1].best(rate)[0]) for rate in rates}
        chosen[name] = [own[k][0] for k in sorted(best)]
    return chosen, max((curve.rates.max() for own in found.values() for _, curve in own), default=0.0)


def _family_rows(name: str, layouts: list[Layout], marked: float, trials: int | None) -> list[FrameRow]:
    """The family's best frame at each of several rates. At the rate `marked`, the estimator runs too."""
    found = [
        curves(own, [block], own.scenes(FRESH, ceil(DRAWS * own.work_share)), STEPS[1:])[0]
        for own, _, block in layouts
    ]
    highest = max(curve.rates.max() for curve in found)

    def rows() -> Iterator[FrameRow]:
        for rate in sorted(
            {marked, *np.linspace(min(0.7 * marked, 0.8 * highest), highest, _POINTS).tolist()}
        ):
            options = [(*curve.best(rate), layout) for curve, layout in zip(found, layouts, strict=True)]
            for cost, block, (problem, text, _) in sorted(options, key=lambda each: each[0]):
                if cost < np.inf and (peak := problem.papr_db(block, 2**17)) <= problem.max_papr_db:
                    frame = problem.frame(block)
                    check = confirm(
                        problem, frame, usual_trials(problem, trials) * (rate == marked), below=False
                    )
                    yield FrameRow(
                        link=name,
                        waveform=problem.link.waveform.label,
                        layout=text,
                        min_rate=rate,
                        pilot_share=frame.pilot_share,
                        bound=float(np.exp(cost)),
                        papr_db=problem.papr_db(block) if rate == marked else peak,
                        ml_ratio=check.ml_ratio,
                        simulated_rate=check.simulated_rate,
                    )
                    break

    return list(rows())


def _described(problem: Problem) -> str:
    goal, waveform, scene = problem.goal, problem.link.waveform, problem.goal.sampler.targets
    paths = checks.show(scene)
    if isinstance(scene, UniformTargets):
        (first, slowest, *_), (last, fastest, *_) = model_of(problem.link).units.box(scene.window)
        paths = (
            f"paths of gain {', '.join(f'{abs(each):.2g}' for each in scene.gains)}, uniform over {first:g} "
            f"to {last:g} samples and {slowest:g} to {fastest:g} spacings, {scene.separation:g} or more "
            "cells apart"
        )
    frame = f"{waveform.n_subcarriers} × {waveform.n_symbols} symbols"
    return f"{frame}, the {problem.link.channel.label} channel and {goal.snr_db:g} dB; {paths}"
