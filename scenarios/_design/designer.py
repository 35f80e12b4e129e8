"""The frame that measures best at a given rate."""

from collections.abc import Iterable, Iterator, Mapping
from math import ceil
from typing import cast

import attrs
import numpy as np
from numpy.typing import ArrayLike

from bounds._core import RECEIVERS, first_draws
from scenarios._communication.tradeoff import HARDWARE_NOTE, require_equal
from scenarios._design.classic import STEPS, classics, curves
from scenarios._design.confirmation import confirm
from scenarios._design.descent import Round, State, descend, merits
from scenarios._design.design import Design, settings_of
from scenarios._design.problem import FRESH, SCREEN, TUNE, Amplitudes, Evaluation, Goal, Problem
from scenarios._study.monte_carlo import named
from scenarios._study.workers import one_thread
from waveforms import AFDM, PSK, Allocation, Constellation, Gaussian, Link
from waveforms._core import (
    GAIN_PHASES,
    Sampler,
    SceneLike,
    checks,
    complex_normal,
    model_of,
    showing,
    tracked,
)

MAX_LINKS = 32
DRAWS, TRIALS = 400, 24
# Rounds on few draws explore, as stochastic descent does. Later ones go a part of their way, to average.
_SCHEDULE = {Round(3, 20, 1): 10, Round(4, 15, 0.5): 7, Round(4, 15, 0.25): 7}
_SCREENING_ROUNDS = 2  # of the first kind of round, before the worse half of the starts is dropped
_EXTRA_ROUNDS = 4  # for a frame that is still over a limit
_DISTURBANCE = 0.1  # of a start, since zero is a stationary point of each power
_NEGLIGIBLE = 1e-3  # of the mean power
_QPSK = PSK(4)


class UnreachableError(ValueError):
    """No frame that was found keeps to the rate and the limits."""


def design_frame(
    link: Link | Mapping[str, Link],
    scene: SceneLike,
    *,
    snr_db: float,
    min_rate: float,
    weights: Mapping[str, float] | None = None,
    known: str | Iterable[str] = (),
    n_wraps: ArrayLike | None = None,
    data: str = "unknown",
    receiver: str = "lmmse",
    source: Constellation | Gaussian | Allocation = _QPSK,
    max_papr_db: float | None = None,
    max_sidelobe: float = 0.45,
    gain_phase: str = "fixed",
    snr_reference: float | None = None,
    effort: float = 1.0,
    trials: int | None = None,
    seed: int = 0,
    progress: bool | None = None,
) -> Design:
    """Each symbol's pilot and data power, for the least bounds at a rate of `min_rate` or more.

    The cost is the mean, over the scene's draws and paths, of the logarithms of the root CRBs with the data
    unknown. The rate is `achievable_rate(..., csi="estimated")`, and so includes the link's impairments,
    whereas the bounds are those of ideal hardware. The result is a local optimum.

    Parameters
    ----------
    link : one, or several by name to pick among. They must share one sample rate and one frame duration.
    min_rate : bits a sample, for Gaussian data.
    weights : of the coordinates in the cost, by name. By default "delay" and "doppler" weigh alike.
    known : the coordinates that need no estimating, by name. They have no weight.
    n_wraps : chirp rates C to try for each AFDM link, in place of its own.
    data : "known" is for a receiver that knows every symbol. The frame then has no pilots, only its power
        allocation is free, and the rate is that of a known channel.
    receiver : "lmmse" or "optimal", for the rate.
    source : the frame's data, which set its PAPR. In an `Allocation`, its `nulls` stay empty.
    max_papr_db : the PAPR that 1% of frames may exceed. By default it is that of plain data plus 0.5 dB;
        `math.inf` lifts the limit.
    max_sidelobe : of the pilots' ambiguity function, as a share of its peak, from one cell out to the
        scene's extent; 1 lifts the limit.
    gain_phase, snr_reference, seed, progress : as for `MonteCarlo`.
    effort : scales the number of steps, and so the time.
    trials : of the estimator that confirms the result. By default 24, and fewer in a large frame.
    """
    links = named("link", link, Link, "Link(waveform)") if isinstance(link, Mapping) else {"": link}
    goal = goal_of(
        links,
        scene,
        snr_db,
        min_rate,
        weights,
        data,
        receiver,
        source,
        max_papr_db,
        max_sidelobe,
        gain_phase,
        snr_reference,
        seed,
        known,
    )
    effort = checks.real("effort", effort, 0.01, 100)
    trials = None if trials is None else checks.integer("trials", trials, 0, 10_000)
    with showing(progress), one_thread():
        return designed(problems_of(links, goal, n_wraps), effort, trials)


def goal_of(
    links: Mapping[str, Link],
    scene: SceneLike,
    snr_db: float,
    min_rate: float,
    weights: Mapping[str, float] | None = None,
    data: str = "unknown",
    receiver: str = "lmmse",
    source: Constellation | Gaussian | Allocation = _QPSK,
    max_papr_db: float | None = None,
    max_sidelobe: float = 0.45,
    gain_phase: str = "fixed",
    snr_reference: float | None = None,
    seed: int = 0,
    known: str | Iterable[str] = (),
) -> Goal:
    """The arguments of `design_frame`, checked."""
    names = min((model_of(each).names for each in links.values()), key=len)
    require_equal(links)
    given = (
        {"delay": 1, "doppler": 1}
        if weights is None
        else checks.instance("weights", weights, Mapping, '{"delay": 1}')
    )
    shares = {
        checks.choice("The name in weights", k, names): checks.real(f"weights[{k!r}]", v, 0)
        for k, v in given.items()
    }
    listed = known if isinstance(known, Iterable) and not isinstance(known, str) else [known]
    known = tuple(checks.choice("known", name, names) for name in listed)
    shares = {name: share for name, share in shares.items() if name not in known}
    if not sum(shares.values()):
        raise ValueError(
            f"weights={checks.show(weights)} leaves nothing to minimise; give a coordinate that is not known "
            "a weight above 0."
        )
    nulls: tuple[int, ...] = ()
    if isinstance(source, Allocation):
        if source.power is not None:
            raise ValueError(
                f"power={checks.show(source.power)} fixes the allocation, which a design chooses; leave it "
                "out."
            )
        nulls, source = source.nulls, cast(Constellation, source.source)
    if type(source) is not Gaussian:
        checks.instance("source", source, Constellation, "QAM(16)")
    sampler = Sampler.of(
        scene, links.values(), snr_reference, checks.choice("gain_phase", gain_phase, GAIN_PHASES)
    )
    for each in links.values():
        first_draws(sampler, each)
    return Goal(
        sampler,
        checks.real("snr_db", snr_db, -60, 60),
        checks.positive("min_rate", min_rate),
        {name: value / sum(shares.values()) for name, value in shares.items()},
        checks.choice("receiver", receiver, RECEIVERS),
        checks.choice("data", data, ("known", "unknown")),
        source,
        max_papr_db if max_papr_db in (None, np.inf) else checks.real("max_papr_db", max_papr_db, 0),
        checks.real("max_sidelobe", max_sidelobe, 0.05, 1),
        checks.integer("seed", seed),
        nulls,
        known,
    )


def problems_of(links: Mapping[str, Link], goal: Goal, n_wraps: ArrayLike | None) -> list[Problem]:
    """One for each link, and for each chirp rate of those that are AFDM."""
    if n_wraps is not None and not any(isinstance(each.waveform, AFDM) for each in links.values()):
        raise ValueError(
            f"n_wraps={checks.show(n_wraps)} applies to no link; pass an AFDM one, or leave it out."
        )
    listed = [(name, each) for name, link in links.items() for each in _chirped(link, n_wraps)]
    checks.size_limit("The number of links and chirp rates", len(listed), MAX_LINKS, "pass fewer")
    return [Problem(name or link.waveform.label, link, goal) for name, link in listed]


def _chirped(link: Link, n_wraps: ArrayLike | None) -> Iterator[Link]:
    waveform = link.waveform
    if n_wraps is None or not isinstance(waveform, AFDM):
        yield link
        return
    for c1 in np.unique(checks.vector("n_wraps", n_wraps)) / (2 * waveform.n_subcarriers):
        c2 = -c1 if waveform.c2 == -waveform.c1 else waveform.c2
        yield attrs.evolve(link, waveform=attrs.evolve(waveform, c1=float(c1), c2=float(c2)))


def designed(problems: list[Problem], effort: float, trials: int | None) -> Design:
    """The best design among `problems`, which share a goal."""
    streams = iter(range(FRESH + 1, 2**31))
    problem, state = _best_start(problems, effort, streams)
    rounds = [
        each for each, count in _SCHEDULE.items() for _ in range(ceil(count * effort * problem.work_share))
    ]
    for each in tracked(rounds, "design"):
        state = descend(problem, state, next(streams), each)
    for _ in range(_EXTRA_ROUNDS):
        block, outcome = _tuned(problem, state.block)
        if not (fault := _fault(problem, block, outcome)):
            break
        state = descend(problem, state._replace(block=block), next(streams), Round(12, 15, 1))
    else:
        raise UnreachableError(fault)
    goal, model, frame = problem.goal, problem.model, problem.frame(block)
    count = usual_trials(problem, trials)
    confirmation, cells = confirm(problem, frame, count), np.exp(outcome.log_stds.mean(axis=0))
    if problem.link.impairments:
        confirmation = confirmation._replace(notes=(HARDWARE_NOTE.capitalize(), *confirmation.notes))
    return Design(
        frame=frame,
        link=problem.link,
        name=problem.name,
        waveform=problem.link.waveform.label,
        settings=settings_of(problem.link.waveform),
        channel=problem.link.channel.label,
        snr_db=goal.snr_db,
        data=goal.data,
        receiver=goal.receiver,
        bound=float(np.exp(problem.cost(outcome))),
        stds={
            each.name: float(own * each.cell * each.scale)
            for each, own in zip(model.coordinates, cells, strict=True)
            if each.name not in goal.known
        },
        rate=float(outcome.rates.mean()),
        rate_error=outcome.error,
        papr_db=problem.papr_db(block),
        sidelobe=problem.sidelobe(block),
        draws=len(outcome.rates),
        trials=count * (confirmation.ml_ratio is not None),
        **confirmation._asdict(),
    )


def usual_trials(problem: Problem, trials: int | None) -> int:
    """`trials`, or as many as this size can afford."""
    return ceil(TRIALS * problem.work_share) if trials is None else trials


def _starts(problem: Problem, each_family: int) -> Iterable[Amplitudes]:
    """The classic layouts that do best at the rate, or come nearest to it."""
    if problem.goal.data == "known":
        return [Amplitudes(np.zeros(len(problem.used), complex), problem.used * 1.0)]
    layouts = [
        each
        for each in classics(problem)
        if each.family == "comb" or (each.family == "embedded" and problem.sidelobe(each.block) < 0.9)
    ]
    found = curves(problem, [each.block for each in layouts], problem.scenes(SCREEN, 4), STEPS[1:5])
    ranked = sorted(
        zip(found, layouts, strict=True),
        key=lambda pair: (pair[0].best(problem.goal.min_rate)[0], -pair[0].rates.max()),
    )
    families = (
        [curve for curve, each in ranked if each.family == name][:count]
        for name, count in (("comb", each_family), ("embedded", 1))
    )
    return [curve.best(problem.goal.min_rate)[1] for own in families for curve in own]


def _best_start(problems: list[Problem], effort: float, streams: Iterator[int]) -> tuple[Problem, State]:
    """Successive halving: all the starts descend a little on the same draws, and the better half goes on."""
    rng, candidates = np.random.default_rng(problems[0].goal.seed), []
    for problem in tracked(problems, "starts"):
        for pilots, amplitudes in _starts(problem, 2 if len(problems) == 1 else 1):
            noise = _DISTURBANCE * problem.used * complex_normal(rng, (2, len(pilots)))
            block = Amplitudes(pilots + noise[0] * pilots.any(), amplitudes + np.abs(noise[1]))
            candidates.append((problem, State(block.normalised())))
    while len(candidates) > 1:
        for stream in [
            next(streams) for _ in range(ceil(_SCREENING_ROUNDS * effort * problems[0].work_share))
        ]:
            candidates = [
                (own, descend(own, state, stream, next(iter(_SCHEDULE))))
                for own, state in tracked(candidates, "starts")
            ]
        candidates = [
            candidates[k] for k in np.argsort(merits(candidates, next(streams)))[: ceil(len(candidates) / 2)]
        ]
    return candidates[0]


def _tuned(problem: Problem, block: Amplitudes) -> tuple[Amplitudes, Evaluation]:
    """`block` with the share that gives the rate with a standard error to spare, and its outcome on fresh
    draws.

    If those fall short all the same, they set the share themselves.
    """
    block = Amplitudes(block.pilots, block.amplitudes * (block.amplitudes**2 > _NEGLIGIBLE)).normalised()
    goal, count = problem.goal, ceil(DRAWS * problem.work_share)
    fresh = problem.scenes(FRESH, count)
    for scenes, spare in ((problem.scenes(TUNE, count // 2), 1), (fresh, 0)):
        for steps in (np.array([-0.25, 0, 0.25]), np.array([-4, -3, -2, -1, -0.5, 0])):
            (curve,) = curves(problem, [block], scenes, steps)
            cost, best = curve.best(goal.min_rate * (1 + 1e-4) + spare * curve.error)
            if cost < np.inf:
                break
        block, (outcome,) = best, problem.outcomes([best], fresh)
        if outcome.rates.mean() >= goal.min_rate:
            break
    return block, outcome


def _fault(problem: Problem, block: Amplitudes, outcome: Evaluation) -> str | None:
    """The first limit that a frame breaks, as the text of an error."""
    goal = problem.goal
    if (rate := outcome.rates.mean()) < goal.min_rate:
        return (
            f"min_rate={goal.min_rate:g} is out of reach: the highest rate found is {rate:.3f} bits a "
            "sample. Pass less than that, or a higher snr_db."
        )
    if (peak := problem.papr_db(block)) > problem.max_papr_db:
        return (
            f"max_papr_db={problem.max_papr_db:.3g} is out of reach at this rate: the least found is "
            f"{peak:.2f} dB. Pass more than that, or a lower min_rate."
        )
    if (level := problem.sidelobe(block)) > goal.max_sidelobe < 1:
        return (
            f"max_sidelobe={goal.max_sidelobe:g} is out of reach: the least found is {level:.2f}. Pass more "
            "than that, or a scene of less extent."
        )
    return None
