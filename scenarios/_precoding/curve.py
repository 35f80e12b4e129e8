"""The curve of sensing accuracy against the users' common SINR."""

from collections.abc import Iterable, Mapping

import numpy as np
from numpy.typing import ArrayLike

from scenarios._precoding.choice import best_design
from scenarios._precoding.curve_result import PrecoderCurve
from scenarios._precoding.design import PrecoderDesign
from scenarios._precoding.problem import PrecodingProblem
from scenarios._precoding.reporting import PrecoderJudge
from scenarios._precoding.search import PrecoderSearch
from scenarios._precoding.users import MAX_DB
from scenarios._study.workers import one_thread
from waveforms import Link, SymbolSource
from waveforms._core import Array, SceneLike, SearchWindow, checks, showing, tracked

TRIALS = 200
_MAX_POINTS = 200
# By default the points lie this far below the highest SINR. They crowd where the curve turns upwards.
_BELOW_REACH_DB = np.array([25, 18, 12, 8, 5, 3, 1.5, 0.5])


def precoder_curve(
    link: Link,
    targets: SceneLike,
    *,
    snr_db: float,
    users: ArrayLike,
    user_snr_db: ArrayLike,
    sinrs_db: ArrayLike | None = None,
    weights: Mapping[str, float] | None = None,
    known: str | Iterable[str] = (),
    min_gain_db: float | None = 0.0,
    symbols: SymbolSource | None = None,
    snr_reference: float | None = None,
    window: SearchWindow | None = None,
    trials: int = TRIALS,
    seed: int = 0,
    progress: bool | None = None,
) -> PrecoderCurve:
    """Design a precoder at each of several SINRs, to show what serving the users costs in accuracy.

    Each point is the result of `design_precoder` with one SINR for all users.

    Parameters
    ----------
    link, targets, snr_db, users, user_snr_db : as for design_precoder
        The link, what it senses, and whom it serves.
    sinrs_db : array_like, optional
        The SINR of each point in dB, which every user gets. Those out of reach are left out, with a note. By
        default there are eight, up to just below the highest within reach.
    weights, known, min_gain_db, symbols, snr_reference, window : optional
        As for `design_precoder`.
    trials : int, default 200
        The trials of maximum likelihood at each point.
    seed, progress : optional
        As for `MonteCarlo`.

    Returns
    -------
    PrecoderCurve
        The table of bounds and errors, with the design at each point.

    Examples
    --------
    >>> from waveforms import OFDM, LinearArray, Target
    >>> ofdm = OFDM(n_subcarriers=16, sample_rate=1e6, prefix_length=4)
    >>> link = Link(ofdm, tx_array=LinearArray(4), rx_array=LinearArray(8))
    >>> user = dict(users=link.tx_array.steering(-0.2), user_snr_db=20)
    >>> target = Target(delay=1e-6, angle=0.35)
    >>> curve = precoder_curve(link, target, snr_db=0, **user, sinrs_db=[10, 20], trials=0)
    >>> curve.select(precoder="designed").column("sinr_db").round(2).tolist()
    [10.0, 20.0]
    """
    with showing(progress), one_thread():
        problem = PrecodingProblem.of(
            link,
            targets,
            snr_db=snr_db,
            users=users,
            user_snr_db=user_snr_db,
            weights=weights,
            known=known,
            min_gain_db=min_gain_db,
            symbols=symbols,
            snr_reference=snr_reference,
            seed=seed,
        )
        if not len(problem.users):
            raise ValueError(
                f"users={checks.show(users)} holds no user, so there is no SINR to vary; pass their "
                "channels, or use design_precoder for sensing alone."
            )
        levels_db = None if sinrs_db is None else checked_levels(sinrs_db)
        judge = PrecoderJudge(problem, window, trials, progress)
        return trace_curve(PrecoderSearch(problem), judge, levels_db)


def trace_curve(search: PrecoderSearch, judge: PrecoderJudge, levels_db: Array | None) -> PrecoderCurve:
    """Return the curve at those of the common SINRs `levels_db` that are within reach, or at the default."""
    reach_db = search.reach_db()
    reach = f"The highest common SINR within reach is {reach_db:.2f} dB"
    if levels_db is None:
        levels_db = np.floor(2 * (reach_db - _BELOW_REACH_DB)) / 2
    if levels_db[0] > reach_db:
        raise ValueError(
            f"sinrs_db={checks.show(levels_db.tolist())} cannot be met. {reach}; ask for that or less."
        )
    designs = []
    for level_db in tracked(levels_db[levels_db <= reach_db], "curve"):
        wanted_db = np.full(len(search.problem.users), level_db)
        designs.append(best_design(search, judge, wanted_db))

    left_out = levels_db[levels_db > reach_db]
    if len(left_out):
        reach += f", so there is no point at {_listed(left_out)} dB"
    rows = tuple(row for design in designs for row in design.rows)
    return PrecoderCurve(rows, notes=(f"{reach}.", *_notes(designs)), designs=tuple(designs))


def checked_levels(sinrs_db: ArrayLike) -> Array:
    """Check the argument `sinrs_db`, and return its distinct values in rising order."""
    if isinstance(sinrs_db, range):  # a long one is refused before it is listed
        checks.size_limit("The length of sinrs_db", len(sinrs_db), _MAX_POINTS, "pass fewer")
    levels = np.unique(checks.vector("sinrs_db", sinrs_db))
    checks.size_limit("The length of sinrs_db", len(levels), _MAX_POINTS, "pass fewer")
    if levels[0] < -MAX_DB:
        raise ValueError(f"sinrs_db={checks.show(sinrs_db)} is out of range; pass {-MAX_DB:g} dB or more.")
    return levels


def _listed(levels_db: Iterable[float]) -> str:
    return ", ".join(f"{level:g}" for level in levels_db)


def _notes(designs: list[PrecoderDesign]) -> list[str]:
    """Return each note of the `designs` once, with its SINRs unless it holds at all of them."""
    levels_by_note: dict[str, list[float]] = {}
    for design in designs:
        for note in design.notes:
            levels_by_note.setdefault(note, []).append(design.min_sinr_db[0])
    return [
        note if len(levels) == len(designs) else f"At {_listed(levels)} dB: {note}"
        for note, levels in levels_by_note.items()
    ]
