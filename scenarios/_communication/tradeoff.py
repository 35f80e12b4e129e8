"""Sensing accuracy against data rate, as the pilots' share of the energy varies."""

from collections.abc import Iterable, Iterator, Mapping
from math import isclose

import attrs
import numpy as np
from numpy.typing import ArrayLike

from bounds import achievable_rate, crb
from estimators import Estimator, SearchWindow
from scenarios._communication.frontier import TradeoffRow
from scenarios._communication.tradeoff_result import Tradeoff
from scenarios._results.intervals import rmse_interval
from scenarios._results.results import Results
from scenarios._study.monte_carlo import MonteCarlo, named
from scenarios._study.trials import window_of
from scenarios._study.workers import check_workers
from waveforms import Link, PilotFrame, Target
from waveforms._core import (
    Array,
    Targets,
    as_targets,
    bandwidth_note,
    checks,
    model_of,
    quantity,
    rms_bandwidth,
    showing,
    tracked,
)

MAX_SHARES = 1000
SHARES = (0.01, 0.02, 0.03, 0.05, 0.07, *(k / 20 for k in range(2, 19)))
TRIALS = 40
_MARKED = (0.25, 0.7)


def tradeoff(
    links: Mapping[str, Link],
    targets: Targets,
    *,
    snr_db: float,
    symbols: PilotFrame | Mapping[str, PilotFrame],
    pilot_shares: ArrayLike = SHARES,
    known: str | Iterable[str] = (),
    estimator: Estimator | None = None,
    trials: int = TRIALS,
    seed: int = 0,
    workers: int = 1,
    progress: bool | None = None,
) -> Tradeoff:
    """The bound with unknown data, and `achievable_rate`, of each link's frame at each pilot share.

    The rate assumes a known channel: it pays for the pilots' places and energy, and gains nothing from them.

    Parameters
    ----------
    links : by name. They must share one sample rate and one frame duration.
    targets : the paths. `snr_db`, one number, is the first's, per sample, for a frame of mean power 1.
    symbols : a frame for all links, or for each by name. Its layout stays, and its energy is shared anew.
    pilot_shares : each above 0 and at most 1; by default 22 from 0.01 to 0.9.
    known : as for `crb`. A coordinate in which the estimator's window has no width is known too.
    estimator : if given, it runs `trials` trials, with the data unknown, at the shares nearest 0.25 and 0.7.
    seed, workers, progress : as for `MonteCarlo`.
    """
    links, scene = named("links", links, Link, "Link(waveform)"), as_targets(targets)
    level, shares, workers = (
        checks.real("snr_db", snr_db),
        _shares(pilot_shares),
        check_workers(workers, None),
    )
    known = tuple(known) if isinstance(known, Iterable) and not isinstance(known, str) else (known,)
    _require_equal(links)
    given = _frames(symbols, links)
    frames = {(name, share): _reshared(given[name], share, name) for name in links for share in shares}
    marked = {min(shares, key=lambda share: abs(share - each)) for each in _MARKED}
    studied = {f"{name}, pilot share {share}": (name, share) for name, share in frames if share in marked}
    with showing(progress):
        plan = None
        if estimator is not None:  # planned first, so that it refuses before any long work
            plan = MonteCarlo(
                links={title: links[name] for title, (name, _) in studied.items()},
                estimators={type(estimator).__name__: estimator},
                targets=scene,
                snr_db=level,
                trials=trials,
                seed=seed,
                symbols={title: frames[key] for title, key in studied.items()},
                data="unknown",
            )._plan()
        window = None if estimator is None else window_of(estimator)
        told = {name: (*known, *_fixed(window, link)) for name, link in links.items()}
        rows = [
            row
            for name, share in tracked(frames, "trade-off")
            for row in _bounds(name, share, links[name], frames[name, share], scene, level, told[name])
        ]
        if not rows:
            raise ValueError(f"known={checks.show(known)} leaves nothing to measure; name fewer coordinates.")
        results = None if plan is None else plan.run(workers, None, None, progress)
    described = _described(links, scene, level)
    if results is None:  # a study gives this note itself
        note = bandwidth_note({name: rms_bandwidth(link, given[name]) for name, link in links.items()})
        return Tradeoff(tuple(rows), described, None, (note,) if note else ())
    return Tradeoff(
        tuple(_with_errors(rows, results, studied)), described, type(estimator).__name__, results.notes
    )


def _fixed(window: SearchWindow | None, link: Link) -> list[str]:
    """The link's coordinates in which `window` has no width."""
    return [name for name in model_of(link).names if np.ptp(getattr(window, name, None) or (0, 1)) == 0]


def _shares(value: ArrayLike) -> list[float]:
    shares = np.unique(checks.vector("pilot_shares", value))
    checks.size_limit("The length of pilot_shares", len(shares), MAX_SHARES, "pass fewer")
    if shares[0] <= 0 or shares[-1] > 1:
        raise ValueError(
            f"pilot_shares={checks.show(value)} is out of range; pass shares of the frame's energy above 0 "
            "and at most 1, not percentages."
        )
    return shares.tolist()


def _require_equal(links: Mapping[str, Link]) -> None:
    (first, one), *others = ((name, link.waveform) for name, link in links.items())
    for name, other in others:
        if other.n_samples != one.n_samples or not isclose(other.sample_rate, one.sample_rate):
            raise ValueError(
                f"links[{name!r}] sends {other.n_samples} samples at {other.sample_rate:g} Hz, but "
                f"links[{first!r}] {one.n_samples} at {one.sample_rate:g} Hz; give all the same bandwidth "
                "and duration, prefixes included."
            )


def _frames(
    symbols: PilotFrame | Mapping[str, PilotFrame], links: Mapping[str, Link]
) -> dict[str, PilotFrame]:
    given = symbols if isinstance(symbols, Mapping) else dict.fromkeys(links, symbols)
    for name in given:
        checks.choice("The link named in symbols", name, tuple(links))
    example = "PilotFrame.comb(waveform)"
    return {
        name: checks.instance(f"symbols[{name!r}]", given.get(name), PilotFrame, example) for name in links
    }


def _reshared(frame: PilotFrame, share: float, name: str) -> PilotFrame:
    if not frame.pilots.any() or not frame.data_power.any():
        raise ValueError(
            f"symbols[{name!r}], {frame!r}, has nothing to trade; pass a frame with both pilots and data."
        )
    pilots = frame.pilots * np.sqrt(share / frame.pilot_share)
    data_power = frame.data_power * ((1 - share) / frame.data_power.mean())
    return PilotFrame(pilots.reshape(frame.shape or -1), data_power, source=frame.source)


def _bounds(
    name: str,
    share: float,
    link: Link,
    frame: PilotFrame,
    scene: tuple[Target, ...],
    snr_db: float,
    known: Iterable[str],
) -> Iterator[TradeoffRow]:
    """The rows of one link at one share."""
    unknown, averaged = (
        dict(zip(found.parameters, np.diag(found.covariance), strict=True))
        for data in ("unknown", "known")
        for found in [crb(link, scene, snr_db=snr_db, symbols=frame, known=known, data=data)]
    )
    optimal, lmmse = (
        float(achievable_rate(link, scene, snr_db=snr_db, symbols=frame, receiver=each))
        for each in ("optimal", "lmmse")
    )
    for coordinate in model_of(link).coordinates:
        estimated = {k: key for k in range(len(scene)) if unknown[key := f"{coordinate.name}[{k}]"] > 0}
        groups = [(None, list(estimated.values())), *((k, [key]) for k, key in estimated.items())]
        for target, keys in groups if estimated else ():
            yield TradeoffRow(
                link=name,
                waveform=link.waveform.label,
                channel=link.channel.label,
                snr_db=snr_db,
                pilot_share=share,
                optimal_rate=optimal,
                lmmse_rate=lmmse,
                target=target,
                parameter=coordinate.name,
                unit=coordinate.unit,
                unknown_data_crb=float(np.sqrt(np.mean([unknown[key] for key in keys]))),
                averaged_crb=float(np.sqrt(np.mean([averaged[key] for key in keys]))),
            )


def _with_errors(
    rows: list[TradeoffRow], results: Results, studied: Mapping[str, tuple[str, float]]
) -> Iterator[TradeoffRow]:
    """`rows`, with the estimator's error where it ran, over the same targets as the bound."""
    bounded = {(row.parameter, row.target) for row in rows}
    for row in rows:
        errors: list[Array] = [
            each.errors[np.newaxis]
            for each in results.rows
            if (*studied[each.link], each.parameter) == (row.link, row.pilot_share, row.parameter)
            and row.target in (None, each.target)
            and (each.parameter, each.target) in bounded
            and each.errors is not None
        ]
        if errors:
            each_trial = np.sqrt(np.mean(np.concatenate(errors) ** 2, axis=0))
            each_trial[np.isnan(each_trial)] = np.inf  # a target that was not found
            rmse, low, high = rmse_interval(each_trial)
            row = attrs.evolve(row, trials=len(each_trial), rmse=rmse, rmse_low=low, rmse_high=high)
        yield row


def _described(links: Mapping[str, Link], scene: tuple[Target, ...], snr_db: float) -> str:
    waveform, models = next(iter(links.values())).waveform, map(model_of, links.values())
    coordinates = {each.title: each for model in models for each in model.coordinates}
    paths = ", ".join(
        f"({', '.join(quantity(getattr(path, each.name), each.unit, 3) for each in coordinates.values())}, "
        f"{20 * np.log10(abs(path.gain / scene[0].gain)):.1f} dB, {np.angle(path.gain, deg=True):.0f}°)"
        for path in scene
    )
    channels = " and ".join(dict.fromkeys(link.channel.label for link in links.values()))
    return (
        f"Frames of {waveform.n_samples} samples at {quantity(waveform.sample_rate, 'Hz')}, all of equal "
        f"energy, in the {channels} channel at {snr_db:g} dB. Paths ({', '.join(coordinates)}, gain, "
        f"phase): {paths}."
    )
