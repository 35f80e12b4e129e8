"""The classic frames, against which a design is judged and from which it starts."""

from collections.abc import Iterator, Sequence
from itertools import product
from typing import Any

import numpy as np

from scenarios._design.problem import Problem
from scenarios._design.share_curve import (
    FINE,
    ROUGH,
    FrameLayout,
    SettledFrame,
    ShareCurve,
    settled,
    share_curves,
)
from waveforms import PilotFrame

_STEPS = (-4.2, -2.5, -1.1, 0.3, 2.2)  # from a pilot share of one half: 0.015 to 0.9
_SPACINGS = (2, 3, 4, 5, 6, 8, 10, 12, 16)
_LATTICE_SPACINGS = (2, 4, 6, 8)
_COMB_GUARDS = (0, 1, 2)
_EMBEDDED_GUARDS = (1, 2, 3, 4, 5, 6, 7)  # thirty-seconds of a symbol's width
_FINALISTS = 3  # layouts of a family that are evaluated again, since a few draws cannot rank close ones


def screened(problem: Problem) -> list[ShareCurve]:
    """Return a rough curve for each classic layout within the sidelobe limit, or for the nearest few."""
    layouts = []
    for family, details, frame in _frames(problem):
        if (unknowns := problem.space.unknowns(frame)) is not None:
            layouts.append(FrameLayout(problem, family, details, unknowns, _STEPS))
    if problem.goal.max_sidelobe < 1:
        levels = [problem.sidelobe(layout.unknowns) for layout in layouts]
        limit = problem.goal.max_sidelobe
        if min(levels) > limit:  # a design may still get there
            limit = sorted(levels)[:_FINALISTS][-1]
        layouts = [layout for layout, level in zip(layouts, levels, strict=True) if level <= limit]
    return share_curves(layouts, ROUGH)


def finalists(curves: Sequence[ShareCurve], rates: Sequence[float]) -> list[ShareCurve]:
    """Return fine curves for the best few rough `curves` at the first of `rates`, and the best at others."""
    chosen = []
    for position, rate in enumerate(rates):
        order = sorted(range(len(curves)), key=lambda index: curves[index].rank(rate))
        chosen += order[: 1 if position else _FINALISTS]
    by_problem: dict[Problem, list[FrameLayout]] = {}
    for index in dict.fromkeys(chosen):
        by_problem.setdefault(curves[index].layout.problem, []).append(curves[index].layout)
    return [curve for layouts in by_problem.values() for curve in share_curves(layouts, FINE)]


def best_frame(curves: Sequence[ShareCurve], min_rate: float) -> SettledFrame | None:
    """Return the best frame on the fine `curves` that is measured to keep to the rate and the limits."""
    for curve in sorted(curves, key=lambda curve: curve.rank(min_rate))[:_FINALISTS]:
        frame = settled(curve, min_rate)
        if frame.fault is None:
            return frame
    return None


def _frames(problem: Problem) -> Iterator[tuple[str, str, PilotFrame]]:
    """Yield each classic frame at a pilot share of one half, with its family and its details in words."""
    waveform = problem.link.waveform
    if not problem.space.has_pilots:
        yield "even power", "", PilotFrame(np.zeros(waveform.frame_size), 1)
        return
    width = len(waveform.used_columns)
    yield from _combs(problem)
    # The first column that is no null. OTFS's pilot goes in its first Doppler bin, and its guard across all.
    index = int(problem.space.used[waveform.used_columns].argmax())
    for guard in sorted({round(width * part / 32) for part in _EMBEDDED_GUARDS} - {0}):
        yield (
            "embedded",
            f"guard {guard}",
            PilotFrame.embedded(waveform, index=index, guard=guard, pilot_share=0.5),
        )
    yield "superimposed", "", PilotFrame.superimposed(waveform, index=index, pilot_share=0.5)


def _combs(problem: Problem) -> Iterator[tuple[str, str, PilotFrame]]:
    """Yield combs in every symbol, staggered combs, and lattices that leave most symbols to the data."""
    waveform = problem.link.waveform
    space = problem.space
    width = len(waveform.used_columns)
    period = waveform.n_symbols if space.cut is None else space.period
    for spacing, guard in product(_SPACINGS, _COMB_GUARDS):
        if (2 * spacing > width and spacing > 2) or (guard and 4 * guard > spacing):
            continue
        details = f"spacing {spacing}, guard {guard}" if guard else f"spacing {spacing}"

        def comb(spacing: int = spacing, guard: int = guard, **options: Any) -> PilotFrame:
            return PilotFrame.comb(waveform, spacing=spacing, guard=guard, pilot_share=0.5, **options)

        yield "comb", details, comb()
        if period == 1 or space.spread:
            continue
        yield "staggered comb", details, comb(stagger=(0, spacing // 2))
        for symbols in _lattice_symbols(period) if spacing in _LATTICE_SPACINGS and guard < 2 else ():
            repeated = np.flatnonzero(np.isin(np.arange(waveform.n_symbols) % period, symbols))
            where = f"symbols {', '.join(map(str, symbols))} of {period}"
            yield "lattice", f"{details}, {where}", comb(symbols=repeated, stagger=(0, spacing // 2))


def _lattice_symbols(period: int) -> list[tuple[int, ...]]:
    """List the symbols of a period that may hold pilots, as NR's DMRS does.

    They are spread evenly from its first symbol to its last, or sit at its two ends, which measures Doppler
    best where the scene is narrow enough for that.
    """
    patterns = [
        tuple(np.linspace(0, period - 1, count).round().astype(int).tolist()) for count in (2, 3, 4, 6)
    ]
    patterns += [(period // 2,), (0, 1, period - 2, period - 1), (0, 2, period - 3, period - 1)]
    distinct = (pattern for pattern in patterns if list(pattern) == sorted(set(pattern)))
    return list(dict.fromkeys(pattern for pattern in distinct if len(pattern) < period))
