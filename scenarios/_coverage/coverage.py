"""Computes a coverage map, from what each pair detects and measures at each place."""

import warnings
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import attrs
import numpy as np
from numpy.typing import ArrayLike

from bounds import PositionBound
from bounds._core import bound_from_evidence, for_each, gather_evidence
from estimators import SearchWindow
from scenarios._coverage.detection import DetectionRule, detect
from scenarios._coverage.table import Coverage, CoverageRow
from waveforms import LinkBudget, RadarPair
from waveforms._core import (
    ECHO_PARTS,
    Array,
    Node,
    Usage,
    announced,
    as_pairs,
    as_points,
    checks,
    nodes_of,
    showing,
)

MAX_POINTS = 1024  # along each side, which makes about a million rows
_Window = SearchWindow | Mapping[str, Any]
_WITH_UNKNOWN_DATA = Usage(
    "a map with unknown data",
    ECHO_PARTS,
    reasons=dict.fromkeys(("clutter", "impairments"), "that bound needs data='known'"),
)


def coverage_map(
    pairs: RadarPair | Sequence[RadarPair],
    area: ArrayLike,
    velocity: ArrayLike | None = None,
    *,
    height: float | None = None,
    points: int = 100,
    snr_db: ArrayLike | None = None,
    budget: LinkBudget | Sequence[LinkBudget] | None = None,
    rcs: ArrayLike | None = None,
    symbols: Any = None,
    data: str = "known",
    clock: str = "known",
    min_detection: float = 0.9,
    false_alarm: float = 0.01,
    fluctuation: str = "steady",
    window: _Window | Sequence[_Window] | None = None,
    seed: int = 0,
    progress: bool | None = None,
) -> Coverage:
    """Map where a target is detected, and its `position_crb` there, over a rectangular area.

    A pair counts only where its `Detector` finds the target with a probability of at least `min_detection`,
    since below that threshold the error is far above the bound. Where no pair does, the bounds are infinite.

    Without clutter, a few bounds per link are computed and interpolated. With unknown data some links, such
    as those with a transmit array, need one bound per point and pair, so pass them fewer `points`.

    Parameters
    ----------
    pairs : RadarPair or sequence of RadarPair
        The transmitter-receiver pairs that observe the target.
    area : array_like, shape (2, 2)
        The rectangle ((x0, x1), (y0, y1)), in metres.
    velocity : array_like, shape (2,) or (3,), optional
        The target's velocity in m/s, with as many coordinates as the nodes. By default it is at rest.
    height : float, optional
        The target's z in metres. Pairs in space need it, and pairs in a plane take none.
    points : int, optional
        The number of grid points along each side, from 2 to 1024.
    snr_db : float or array_like, optional
        The SNR per sample in dB, for all pairs or for each, before any element patterns. Pass either this, or
        `budget` and `rcs`.
    budget : LinkBudget or sequence of LinkBudget, optional
        The link budget that gives the SNR at each point, for all pairs or for each.
    rcs : float or array_like, optional
        The target's radar cross-section in m², for all pairs or for each.
    symbols : symbol source, array_like or list, optional
        A source or one frame of symbols for all pairs, or a list with one for each pair.
    data : {"known", "unknown"}, optional
        Whether the receivers know the data, or only the pilots.
    clock : {"known", "unknown", "per-receiver"}, optional
        Whether the bistatic pairs' delays have an unknown offset: one for all, or one for each receiver.
    min_detection : float, default 0.9
        The probability of detection, up to 0.999, from which a pair counts. With 0, every pair always counts.
    false_alarm : float, default 0.01
        The probability per frame that noise alone gives a pair a detection anywhere in its window.
    fluctuation : str, default "steady"
        How the target's power varies, as for `Detector.detection_probability`. The bounds are those at its
        mean power.
    window : SearchWindow, dict or sequence of them, optional
        What the receivers search, for all pairs or for each. By default it is the delays of the prefix, half
        a subcarrier spacing of Doppler either way and every direction, widened to hold the area. A dict such
        as {"doppler": (-2e3, 2e3)} replaces only those sides.
    seed : int, optional
        The seed of any bound that is computed by sampling.
    progress : bool, optional
        Whether to show progress, as for `MonteCarlo.run`.

    Returns
    -------
    Coverage
        The bounds and the probability of detection at `points` × `points` points.

    Examples
    --------
    >>> from waveforms import OFDM, Link
    >>> link = Link(OFDM(n_subcarriers=16, sample_rate=1e6, prefix_length=4))
    >>> pairs = [RadarPair(link, node, carrier=3.5e9) for node in [(0, 0), (100, 0)]]
    >>> coverage_map(pairs, [(20, 80), (40, 60)], points=2, snr_db=20).position_std.shape
    (2, 2)
    """
    pairs = as_pairs(pairs)
    positions = _grid(area, height, points, in_space=len(pairs[0].tx) == 3)
    if velocity is not None and as_points("velocity", velocity).ndim > 1:
        raise ValueError(f"velocity has shape {np.shape(velocity)}; pass one velocity for the whole map.")
    rule = DetectionRule(min_detection, false_alarm, fluctuation)
    windows = for_each("window", window, pairs)
    if checks.choice("data", data, ("known", "unknown")) == "unknown":
        for pair in pairs:
            _WITH_UNKNOWN_DATA.check_link(pair.link)
    gather = partial(
        gather_evidence,
        pairs,
        positions,
        velocity,
        snr_db=snr_db,
        budget=budget,
        rcs=rcs,
        symbols=symbols,
        clock=clock,
        seed=seed,
    )
    with showing(progress), announced("map"), warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        # Detection starts from the energy of the whole echo, which is what known data would give.
        evidence = gather(data="known")
        detections = detect(evidence, rule, windows, data, seed)
        if data == "unknown":
            evidence = gather(data=data)
        has_echo = np.array([view.has_echo for view in evidence.views])
        counted = has_echo & (detections.probabilities >= rule.min_detection)
        bound = bound_from_evidence(evidence, counted if rule.min_detection else None)

    warned = [str(warning.message) for warning in caught]
    transmitters, receivers = zip(*map(nodes_of, pairs), strict=True)
    with showing(progress), announced("table"):
        rows = _rows(positions, bound, detections.probabilities, counted)
    return Coverage(
        rows=rows,
        transmitters=tuple(pair.tx for pair in pairs),
        receivers=tuple(pair.rx for pair in pairs),
        notes=tuple(dict.fromkeys([*bound.notes, *detections.notes, *warned])),
        pairs=pairs,
        windows=detections.windows,
        tx_facing=tuple(map(_facing, transmitters)),
        rx_facing=tuple(map(_facing, receivers)),
        **attrs.asdict(rule),
    )


def _grid(area: ArrayLike, height: float | None, points: int, in_space: bool) -> Array:
    """Check the arguments of `coverage_map` that give its places, and return those as (y, x, 2 or 3)."""
    limits = checks.array("area", area)
    if limits.shape != (2, 2) or np.any(limits[:, 0] >= limits[:, 1]):
        raise ValueError(
            f"area={checks.show(area)} is not a rectangle; pass ((x0, x1), (y0, y1)), each rising."
        )
    if in_space and height is None:
        raise ValueError("height=None, but the pairs' nodes have a z; pass the target's height in metres.")
    if not in_space and height is not None:
        raise ValueError(
            f"height={checks.show(height)}, but the pairs lie in a plane; give their nodes a z, or leave "
            "it out."
        )
    x, y = np.linspace(limits[:, 0], limits[:, 1], checks.integer("points", points, 2, MAX_POINTS)).T
    coordinates = list(np.meshgrid(x, y))
    if in_space:
        coordinates.append(np.full((len(y), len(x)), checks.real("height", height)))
    return np.stack(coordinates, axis=-1)


def _rows(
    positions: Array, bound: PositionBound, probabilities: Array, counted: Array
) -> tuple[CoverageRow, ...]:
    """Return a row for each of the `positions`. The last two arguments are shaped (pairs, places)."""
    columns = {
        "x": positions[..., 0],
        "y": positions[..., 1],
        "position_std": bound.position_std,
        "velocity_std": bound.velocity_std,
        "detection_probability": probabilities.max(axis=0),
        "detecting_pairs": counted.sum(axis=0),
    }
    if positions.shape[-1] == 3:
        columns["z"] = positions[..., 2]
        columns["horizontal_std"] = bound.horizontal_std
        columns["vertical_std"] = bound.vertical_std
    values = [column.ravel().tolist() for column in columns.values()]
    return tuple(CoverageRow(**dict(zip(columns, row, strict=True))) for row in zip(*values, strict=True))


def _facing(node: Node) -> tuple[float, ...] | None:
    """Return the unit vector along which a node faces, or None if that does not matter."""
    return tuple(node.axes[0].tolist()) if node.is_directional else None
