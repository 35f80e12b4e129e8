"""The frame that measures best at a given rate."""

from collections.abc import Iterable, Mapping

from numpy.typing import ArrayLike

from scenarios._design.classic import best_frame, finalists, screened
from scenarios._design.design import Design
from scenarios._design.goal import GAUSSIAN, MAX_SIDELOBE, Goal
from scenarios._design.optimiser import DESIGNED, better_of, optimised
from scenarios._design.problem import problems_of
from scenarios._design.reporting import (
    confirming_trials,
    design_of,
    outlier_rate,
    settled_candidate,
    tabulated,
)
from scenarios._study.monte_carlo import named
from scenarios._study.workers import one_thread
from waveforms import Allocation, Constellation, Gaussian, Link
from waveforms._core import SceneLike, checks, showing, tracked

MAX_TRIALS = 100_000


def design_frame(
    link: Link | Mapping[str, Link],
    targets: SceneLike,
    *,
    snr_db: float,
    min_rate: float,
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
    progress: bool | None = None,
) -> Design:
    """Choose each symbol's pilot and data power, for the least sensing error at a rate of `min_rate` or more.

    The cost is the mean, over the scene's draws, of the logarithm of the RMSE that is expected of maximum
    likelihood. The search starts from the best classic frames. Its result is a local optimum, and never costs
    more than the best of them. The rate includes the link's impairments, but the bounds are those of ideal
    hardware.

    Parameters
    ----------
    link : Link or dict of Link
        One link, or several by name to pick among. They must share one sample rate and one frame duration.
    targets : Target, sequence of Target, or Scene
        What is sensed.
    snr_db : float
        The targets' SNR per sample.
    min_rate : float
        The least `achievable_rate` in bits per sample, for data from `source`.
    weights : dict of float, optional
        The weight of each coordinate's squared error in resolution cells, by name. By default "delay" and
        "doppler" weigh alike.
    known : str or sequence of str
        The targets' coordinates that need no estimating. They have no weight.
    n_wraps : array_like, optional
        The chirp rates C to try for each AFDM link, in place of its own.
    data : {"unknown", "known"}
        Whether the sensing receiver knows the data. If not, the rate is that of a channel estimated from the
        pilots. If so, the frame has no pilots, only its power is allocated, and the rate is that of a known
        channel.
    receiver : {"lmmse", "optimal"}
        The receiver whose rate counts.
    source : Constellation, Gaussian or Allocation
        The frame's data, which set its rate and its PAPR. The `nulls` of an `Allocation` stay empty.
    user_paths : Target, sequence of Target, or Scene, optional
        The channel of a user who is apart from the targets, and has one antenna. It then gives the rate. By
        default the data travel through the targets' echo.
    user_snr_db : float, optional
        That user's SNR per sample.
    max_papr_db : float, optional
        The PAPR that 1% of frames may exceed. By default it is that of plain data plus 0.5 dB, and `math.inf`
        lifts the limit.
    max_sidelobe : float
        The highest sidelobe of the pilots' ambiguity function, as a share of its peak, from one cell out to
        the scene's extent. 1 lifts the limit.
    gain_phase, snr_reference : optional
        As for `MonteCarlo`.
    effort : float
        Scales the number of steps, and so the time.
    trials : int, optional
        The trials of the estimator that confirms the result. By default there are 24, fewer in a large frame,
        and none in one of over 512 symbols with unknown data.
    seed, progress : optional
        As for `MonteCarlo`.

    Returns
    -------
    Design
        The frame, with what it achieves on draws that it was not fitted to.

    Examples
    --------
    >>> from waveforms import OFDM, QAM, Target
    >>> link = Link(OFDM(n_subcarriers=16, sample_rate=1e6, prefix_length=2))
    >>> quick = {"effort": 0.01, "trials": 0}
    >>> design = design_frame(link, Target(1e-6), snr_db=20, min_rate=2, source=QAM(16), **quick)
    >>> round(design.rate, 1)
    2.0
    """
    links = named("link", link, Link, "Link(waveform)") if isinstance(link, Mapping) else {"": link}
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
    min_rate = checks.positive("min_rate", min_rate)
    trials = None if trials is None else checks.integer("trials", trials, 0, MAX_TRIALS)
    with showing(progress), one_thread():
        problems = problems_of(links, goal, n_wraps)
        classics = [curve for problem in tracked(problems, "classic frames") for curve in screened(problem)]
        best_classic = best_frame(finalists(classics, [min_rate]), min_rate)
        frame = better_of(optimised(classics, min_rate, goal.effort), best_classic)
        if frame.fault is not None:
            raise ValueError(frame.fault)

        candidate = settled_candidate(f"{frame.problem.name} {DESIGNED}", frame, simulated=True)
        table = tabulated(
            [candidate], frame.problem, confirming_trials(frame.problem) if trials is None else trials
        )
        overall = table.rows[0]
        outliers = outlier_rate(frame, overall.trials) if overall.trials else None
        return design_of(frame, overall, outliers, table.notes)
