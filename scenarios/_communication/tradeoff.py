"""Sensing accuracy against data rate, as the pilots' share of the energy varies."""

import warnings
import zlib
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack
from functools import partial
from itertools import product
from math import isclose
from pathlib import Path

import attrs
import numpy as np
from numpy.typing import ArrayLike

from bounds import achievable_rate, crb
from bounds._core import CSI, DRAW_TOLERANCE, SETTLED, PathSet, first_draws, unknown_data_blocks
from estimators import Estimator
from estimators._core import ambiguity
from scenarios._communication.frontier import TradeoffRow
from scenarios._communication.simulated_rate import with_simulated_rate
from scenarios._communication.tradeoff_result import Tradeoff
from scenarios._files import PathLike
from scenarios._output import reserved
from scenarios._record import OwnFiles, figure_files, starts_with
from scenarios._results.intervals import rmse_interval
from scenarios._results.results import Results
from scenarios._storage.block_files import remove_blocks
from scenarios._study.checkpoints import Checkpoints
from scenarios._study.monte_carlo import MonteCarlo, by_name, named
from scenarios._study.plan import Plan
from scenarios._study.trials import known_to, pilots_of
from scenarios._study.workers import check_workers, run_tasks
from waveforms import Gaussian, Link, PilotFrame, Target
from waveforms._core import (
    Array,
    Draw,
    Mean,
    Sampler,
    SceneLike,
    checks,
    model_of,
    progress_bar,
    quantity,
    showing,
    tracked,
    unequal_frames,
)

MAX_SHARES = 1000
SHARES = (0.01, 0.02, 0.03, 0.05, 0.07, *(k / 20 for k in range(2, 19)))
TRIALS = 40
HARDWARE_NOTE = "the rates include the impairments, but the bounds are those of ideal hardware."
_MARKED = (0.25, 0.7)
_MOST_DRAWS = 2**13
_SPANNING = 256  # draws, whose range covers 99% of a random scene
_KEPT = "tradeoff-checkpoints"
_FILES = ("tradeoff.csv", "tradeoff.json", "tradeoff.txt", *figure_files("tradeoff", "tradeoff-optimal"))


def tradeoff(
    links: Mapping[str, Link],
    targets: SceneLike,
    *,
    snr_db: float,
    symbols: PilotFrame | Mapping[str, PilotFrame],
    pilot_shares: ArrayLike = SHARES,
    known: str | Iterable[str] = (),
    csi: str = "perfect",
    estimator: Estimator | None = None,
    trials: int = TRIALS,
    snr_reference: float | None = None,
    seed: int = 0,
    workers: int = 1,
    progress: bool | None = None,
    out: PathLike | None = None,
    overwrite: bool = False,
) -> Tradeoff:
    """The bound with unknown data, and `achievable_rate`, of each link's frame at each pilot share.

    A frame whose pilots are ambiguous over the scene is marked, and wins nothing.

    Parameters
    ----------
    links : by name. They must share one sample rate and one frame duration.
    targets : the paths, or any scene. Over a random one the rates are means, and the bounds geometric
        means, each to about 1%.
    snr_db : one number, per sample, for a frame of mean power 1.
    symbols : a frame for all links, or for each by name. Its layout stays, and its energy is shared anew.
    pilot_shares : each above 0 and at most 1; by default 22 from 0.01 to 0.9.
    known : as for `crb`. A coordinate in which the estimator's window has no width is known too.
    csi : as for `achievable_rate`. A known channel gains nothing from pilots, which flatters small shares.
        With "estimated", the estimator's markers stand at the LMMSE rate that its own channel gives in
        simulation.
    estimator : if given, it runs `trials` trials, with the data unknown, at the shares nearest 0.25 and 0.7.
    snr_reference, seed, workers, progress : as for `MonteCarlo`.
    out, overwrite : a folder for the table, figures and conclusion, and whether to replace an earlier
        trade-off there. It keeps finished trials until those are written.
    """
    links, level = named("links", links, Link, "Link(waveform)"), checks.real("snr_db", snr_db)
    shares, workers, seed = _shares(pilot_shares), check_workers(workers, None), checks.integer("seed", seed)
    known = tuple(known) if isinstance(known, Iterable) and not isinstance(known, str) else (known,)
    require_equal(links)
    estimated = checks.choice("csi", csi, CSI) == "estimated"
    sampler, given = Sampler.of(targets, links.values(), snr_reference), _frames(symbols, links)
    for name, link in links.items():  # what is too large is refused here
        (places, gains, own), *_ = first_draws(sampler, link).each()
        scene = PathSet(model_of(link).units.to_working(places), gains, np.ravel(own * checks.snr(level)))
        unknown_data_blocks(link, given[name], scene)
    marked = sorted({min(shares, key=lambda share: abs(share - each)) for each in _MARKED})
    studied = {f"{name}, pilot share {share}": (name, share) for name, share in product(links, marked)}
    with showing(progress), ExitStack() as stack:
        folder, plan = None if out is None else stack.enter_context(reserved(out)), None
        own_files = None if folder is None else OwnFiles(folder, "tradeoff", _unrecorded)
        if own_files:
            own_files.check_new("a trade-off", _FILES, checks.flag("overwrite", overwrite))
        if estimator is not None:  # planned first, so that it refuses before any long work
            study = MonteCarlo(
                links={title: links[name] for title, (name, _) in studied.items()},
                estimators={type(estimator).__name__: estimator},
                targets=sampler.targets,
                snr_db=level,
                trials=trials,
                seed=seed,
                symbols={title: _reshared(given[name], share) for title, (name, share) in studied.items()},
                data="unknown",
                snr_reference=snr_reference,
            )
            entries = study._entries({})
            plan = Plan(map(with_simulated_rate, entries) if estimated else entries, {})
        rows, notes = list[TradeoffRow](), list[str | None]()
        for name, link in tracked(links.items(), "link"):
            sweep = _ShareSweep(
                link, given[name], shares, level, (*known, *known_to(estimator, link)), csi, seed
            )
            mean = sweep.over(sampler, workers, progress)
            ambiguous, note = _ambiguity(link, given[name], sampler, sweep.known)
            rows += sweep.rows(name, mean.values, ambiguous)
            notes.append(note and f"{name}: {note}")
            if link.impairments:
                notes.append(f"{name}: {HARDWARE_NOTE}")
            notes += _caveats(name, mean) if sampler.random else ()
        if not rows:
            raise ValueError(f"known={checks.show(known)} leaves nothing to measure; name fewer coordinates.")
        if plan is None:  # a study gives these notes itself
            notes += unequal_frames({name: (link, given[name]) for name, link in links.items()})
            notes += [first_draws(sampler, next(iter(links.values()))).noise_note]
        else:
            results = plan.run(workers, None, Checkpoints(folder / _KEPT) if folder else None, progress)
            rows, notes = list(_with_errors(rows, results, studied, sampler.random)), [*notes, *results.notes]
        ran = None if estimator is None else type(estimator).__name__
        found = Tradeoff(tuple(rows), _described(links, sampler, level), ran, tuple(filter(None, notes)))
        if own_files:
            with own_files.replacing() as staged:
                found._write(staged)
            remove_blocks(own_files.folder / _KEPT)
    return found


def _unrecorded(folder: Path) -> tuple[str, ...]:
    """List the files of a trade-off that has no record, if its table and its text are there."""
    table = starts_with(folder / "tradeoff.csv", "link,waveform,channel,snr_db,pilot_share,")
    return _FILES if table and (folder / "tradeoff.txt").is_file() else ()


def _shares(value: ArrayLike) -> list[float]:
    shares = np.unique(checks.vector("pilot_shares", value))
    checks.size_limit("The length of pilot_shares", len(shares), MAX_SHARES, "pass fewer")
    if shares[0] <= 0 or shares[-1] > 1:
        raise ValueError(
            f"pilot_shares={checks.show(value)} is out of range; pass shares of the frame's energy above 0 "
            "and at most 1, not percentages."
        )
    return shares.tolist()


def require_equal(links: Mapping[str, Link]) -> None:
    """Refuse links whose rates and bounds cannot be compared."""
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
    given = by_name("symbols", symbols, links, lambda _, frame: frame)
    for name in links:
        frame = checks.instance(
            f"symbols[{name!r}]", given.get(name), PilotFrame, "PilotFrame.comb(waveform)"
        )
        if not frame.pilots.any() or not frame.data_power.any():
            raise ValueError(
                f"symbols[{name!r}], {frame!r}, has nothing to trade; pass a frame with both pilots and data."
            )
    return given


def _reshared(frame: PilotFrame, share: float) -> PilotFrame:
    pilots = frame.pilots * np.sqrt(share / frame.pilot_share)
    data_power = frame.data_power * ((1 - share) / frame.data_power.mean())
    return PilotFrame(pilots.reshape(frame.shape or -1), data_power, source=frame.source)


@attrs.frozen
class _ShareSweep:
    """One link's frame at each share. Its figures are a row for each: the best and the LMMSE rate, and then
    the logarithms of the root CRBs, by (data unknown and known, coordinate, all targets and then each)."""

    link: Link
    frame: PilotFrame
    shares: list[float]
    snr_db: float
    known: tuple[str, ...]
    csi: str
    seed: int

    def figures(self, share: float, draw: Draw, quiet: bool) -> Array:
        """At one share, in each of the scenes `draw`. It is `quiet` for the draws of a random scene."""
        link, names, found = self.link, model_of(self.link).names, []
        frame = _reshared(self.frame, share)
        with warnings.catch_warnings(action="ignore" if quiet else None), np.errstate(divide="ignore"):
            for places, gains, own in draw.each():
                scene = [
                    Target(**dict(zip(names, at, strict=True)), gain=g)
                    for at, g in zip(places, gains, strict=True)
                ]
                options = {"snr_db": self.snr_db + 10 * np.log10(own), "symbols": frame, "seed": self.seed}
                rate = partial(achievable_rate, constellation=Gaussian(), csi=self.csi, known=self.known)
                rate = partial(rate, **options)
                if quiet and link.impairments:  # each draw gets a few impaired frames of its own
                    own_seed = zlib.crc32(places.tobytes() + gains.tobytes(), self.seed % 2**32)
                    rate = partial(rate, seed=own_seed, tolerance=DRAW_TOLERANCE)
                figures = [rate(link, scene, receiver=each) for each in ("optimal", "lmmse")]
                for data in ("unknown", "known"):
                    bound = crb(link, scene, known=self.known, data=data, **options)
                    for stds in (getattr(bound, f"{name}_std") for name in names):
                        overall = np.sqrt(np.sum(stds**2) / max(np.count_nonzero(stds), 1))
                        figures += list(np.log([overall, *stds]))
                found.append(figures)
        return np.array(found)

    def over(self, sampler: Sampler, workers: int, progress: bool | None) -> Mean:
        """The mean figures."""

        def evaluate(draw: Draw) -> Array:
            tasks, found = [(share, draw, sampler.random) for share in self.shares], {}
            with progress_bar(progress if sampler.random else False, len(tasks), "share") as bar:
                for index, figures in run_tasks(self.figures, tasks, workers if sampler.random else 1):
                    found[index] = figures
                    bar.update()
            return np.stack([found[k] for k in range(len(tasks))], axis=1)

        if not sampler.random:
            return Mean(evaluate(first_draws(sampler, self.link))[0], 0.0, 1)
        return sampler.mean(
            evaluate,
            model_of(self.link).names,
            self.seed,
            error=SETTLED,
            enough=lambda done: len(done) >= _MOST_DRAWS,
            scale=lambda mean: np.where(np.arange(mean.shape[1]) < 2, mean, 1),
        )

    def rows(self, name: str, figures: Array, ambiguous: bool) -> Iterator[TradeoffRow]:
        coordinates, link = model_of(self.link).coordinates, self.link
        for share, (optimal, lmmse, *logs) in zip(self.shares, figures.tolist(), strict=True):
            unknown, averaged = np.exp(logs).reshape(2, len(coordinates), -1)
            for axis, k in np.argwhere(unknown > 0).tolist():
                yield TradeoffRow(
                    link=name,
                    waveform=link.waveform.label,
                    channel=link.channel.label,
                    snr_db=self.snr_db,
                    pilot_share=share,
                    optimal_rate=optimal,
                    lmmse_rate=lmmse,
                    target=k - 1 if k else None,
                    parameter=coordinates[axis].name,
                    unit=coordinates[axis].unit,
                    unknown_data_crb=float(unknown[axis, k]),
                    averaged_crb=float(averaged[axis, k]),
                    ambiguous=ambiguous,
                    csi=self.csi,
                )


def _ambiguity(
    link: Link, frame: PilotFrame, sampler: Sampler, known: tuple[str, ...]
) -> tuple[bool, str | None]:
    """Whether the pilots confuse two places within the span of the scene's paths, and a note."""
    model = model_of(link)
    coords = model.units.to_working(sampler.first(model.names, _SPANNING if sampler.random else 1).places)
    low, high = coords.min(axis=(0, 1)), coords.max(axis=(0, 1))
    try:
        found = ambiguity(
            model, np.array([low, np.where(np.isin(model.names, known), low, high)]), pilots_of(link, frame)
        )
    except checks.SizeLimitError:
        return False, "the scene spans too many cells to check these pilots for ambiguity."
    return bool(found), found and (
        f"its pilots are ambiguous over the scene: {found}. No estimator reaches its bound, so it wins "
        "nothing; use a larger chirp rate, or denser pilots."
    )


def _caveats(name: str, mean: Mean) -> Iterator[str]:
    if np.isposinf(mean.values).any():
        yield f"{name}: in some draws the paths cannot be told apart, so their bound is infinite."
    if 2 * mean.error > 0.01:
        yield f"{name}: the means are uncertain by {2 * mean.error:.1%} after {mean.draws} draws."


def _with_errors(
    rows: list[TradeoffRow], results: Results, studied: Mapping[str, tuple[str, float]], random: bool
) -> Iterator[TradeoffRow]:
    """`rows`, with the estimator's error where it ran, over the same targets as the bound."""
    bounded = {(row.parameter, row.target) for row in rows}
    for row in rows:
        errors: list[Array] = [
            own[np.newaxis]
            for each in results.rows
            if (*studied[each.link], each.parameter) == (row.link, row.pilot_share, row.parameter)
            and row.target in (None, each.target)
            and (each.parameter, each.target) in bounded
            and (own := each.normalised_errors if random else each.errors) is not None
        ]
        if errors:
            each_trial = np.sqrt(np.mean(np.concatenate(errors) ** 2, axis=0)) * (
                row.unknown_data_crb if random else 1
            )
            each_trial[np.isnan(each_trial)] = np.inf  # a target that was not found
            rmse, low, high = rmse_interval(each_trial)
            rate = next(
                each._simulated_rate
                for each in results.rows
                if studied[each.link] == (row.link, row.pilot_share)
            )
            row = attrs.evolve(
                row, trials=len(each_trial), rmse=rmse, rmse_low=low, rmse_high=high, simulated_rate=rate
            )
        yield row


def _described(links: Mapping[str, Link], sampler: Sampler, snr_db: float) -> str:
    waveform = next(iter(links.values())).waveform
    model = max(map(model_of, links.values()), key=lambda each: len(each.names))
    paths = f"Rates are means, and bounds geometric means, over {checks.show(sampler.targets)}"
    if not sampler.random:
        (places, gains, _), listed = sampler.first(model.names).each()[0], []
        for place, gain in zip(places, gains, strict=True):
            parts = [
                quantity(value, each.unit, 3) for value, each in zip(place, model.coordinates, strict=True)
            ]
            parts += [f"{20 * np.log10(abs(gain / gains[0])):.1f} dB", f"{np.angle(gain, deg=True):.0f}°"]
            listed.append(f"({', '.join(parts)})")
        paths = (
            f"Paths ({', '.join(each.title for each in model.coordinates)}, gain, phase): {', '.join(listed)}"
        )
    channels = " and ".join(dict.fromkeys(link.channel.label for link in links.values()))
    return (
        f"Frames of {waveform.n_samples} samples at {quantity(waveform.sample_rate, 'Hz')}, all of equal "
        f"energy, in the {channels} channel at {snr_db:g} dB. {paths}."
    )
