"""The trials of one link: draw, send, estimate and score."""

import warnings
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any, ClassVar, NamedTuple

import attrs
import numpy as np

from estimators import Estimator
from scenarios._study.blocks import MAX_NOTES, Block, Field, Tally
from scenarios._study.estimating import Estimates, estimate_all
from waveforms import Channel, ConformanceWarning, Link, PilotFrame, SymbolSource
from waveforms._core import (
    Array,
    Draw,
    Reception,
    Sampler,
    SearchWindow,
    model_of,
    signal_path,
    simulate,
    tracked,
)

# The random streams of a block. Their numbers are part of the seed, so a new one goes at the end.
_SCENE, _PHASE, _SYMBOLS, _NOISE, _FADING, PROBES, FRESH = range(7)

Known = tuple[str, ...]
"""The names of the coordinates that need no estimating."""
Cells = dict[str, Any]
"""Some fields of a `Row`, by name."""


def window_of(estimator: Estimator | None) -> SearchWindow | None:
    """Return the window that an estimator searches, if it has one."""
    window = getattr(estimator, "window", None)
    return window if isinstance(window, SearchWindow) else None


def known_to(estimator: Estimator | None, link: Link) -> Known:
    """Return the names of the coordinates in which the estimator's window has no width."""
    window = window_of(estimator)
    known = []
    for name in model_of(link).names:
        limits = getattr(window, name, None)
        if limits is not None and limits[0] == limits[1]:
            known.append(name)
    return tuple(known)


def pilots_of(link: Link, source: SymbolSource) -> Array:
    """Return what a receiver knows of every frame from `source`, flat: its mean, or zeros if it has none."""
    model = model_of(link)
    moments = model.streams.moments(source)
    if isinstance(source, PilotFrame):  # it has pilots even if its data state no moments
        return np.resize(source.pilots, model.sent_size)
    return np.zeros(model.sent_size, complex) if moments is None else moments[0]


class Trials(NamedTuple):
    """One block, for the scores to judge.

    Attributes
    ----------
    start : int
        The number of the block's first trial.
    draw : Draw
        The true targets.
    symbols, known_symbols : ndarray, shape (trials, symbols)
        The flat frames that were sent, and what the estimators were given of them.
    reception : Reception
        What arrives, at any noise level.
    levels : ndarray, shape (SNRs, trials)
        The amplitudes of the noise.
    estimators : mapping
        The estimators by name, as they ran. With unknown data they have been told the frame.
    estimates : mapping
        What each estimator found at each SNR, by its name.
    """

    start: int
    draw: Draw
    symbols: Array
    known_symbols: Array
    reception: Reception
    levels: Array
    estimators: Mapping[str, Estimator]
    estimates: Mapping[str, list[Estimates]]


class Score(ABC):
    """One kind of outcome. It turns trials into named arrays, and those into results.

    Checkpoints, workers and the plan know a score by these methods alone.
    """

    needs_estimators: ClassVar[bool] = True
    needs_grams: ClassVar[bool] = False

    @property
    def compares_links(self) -> bool:
        """Whether a study should note links whose frames are not like for like."""
        return self.needs_estimators

    @property
    def identifies_trials(self) -> bool:
        """Whether this score's own fields decide what a block holds, so that stored blocks must match."""
        return not self.needs_estimators

    @abstractmethod
    def fields(self, job: "Job") -> dict[str, Field]:
        """Return the layout of what `measure` gives."""

    @abstractmethod
    def measure(self, job: "Job", trials: Trials) -> dict[str, Array]:
        """Return the arrays of one block."""

    def columns(self, job: "Job", tally: Tally) -> dict[str, Array]:
        """Return columns for the rows of errors, each shaped (estimators, SNRs); NaN where none applies."""
        return {}

    def report(self, job: "Job", tally: Tally) -> tuple[list[Cells], list[str]]:
        """Return the score's own rows, and its notes."""
        return [], []


@attrs.frozen(eq=False)
class Job:
    """Everything that decides the trials of one link. The receiver sees only the `assumed` link."""

    link: Link
    assumed: Link
    source: SymbolSource
    estimators: Mapping[str, Estimator]
    sampler: Sampler
    snr_db: tuple[float, ...]
    seed: int
    data: str
    asked: tuple[Score, ...]
    cell: Array = attrs.field()
    """The resolution of these frames, by which hits are judged."""

    @cell.default
    def _resolution(self) -> Array:
        return model_of(self.link).resolution(self.source)

    @property
    def scores(self) -> list[Score]:
        """Those of the scores `asked` that have something to judge."""
        return [score for score in self.asked if self.estimators or not score.needs_estimators]

    @property
    def fields(self) -> dict[str, Field]:
        """The layout of the arrays of all the scores, by name."""
        return {name: field for score in self.scores for name, field in score.fields(self).items()}

    @property
    def measured_axes(self) -> list[int]:
        """Where each coordinate that the receiver measures stands among the link's coordinates."""
        return model_of(self.link).columns(model_of(self.assumed).names)

    def measured(self, values: Array) -> Array:
        """Cut the last axis of `values` from the link's coordinates to those that the receiver measures."""
        return values[..., self.measured_axes]

    @property
    def knowns(self) -> list[Known]:
        """The distinct values of `known_to`. Each has its own bounds."""
        knowns = [known_to(estimator, self.assumed) for estimator in self.estimators.values()]
        return list(dict.fromkeys(knowns))

    def assumed_by(self, estimator: Estimator) -> Link:
        """Return the link that `estimator` assumes. If it has a channel, that replaces the link's."""
        channel = getattr(estimator, "channel", None)
        return attrs.evolve(self.assumed, channel=channel) if isinstance(channel, Channel) else self.assumed

    def rng(self, start: int, stream: int) -> np.random.Generator:
        """Return one random stream of a block. It ignores the link, so that all links get the same draws."""
        return np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=(start, stream)))

    def steady(self, start: int, trials: int) -> Draw:
        """Return the targets of a block before any fluctuation."""
        names = model_of(self.link).names
        return self.sampler.steady(self.rng(start, _SCENE), self.rng(start, _PHASE), trials, names)

    def targets(self, start: int, trials: int) -> Draw:
        """Return the targets of a block."""
        return self.sampler.fluctuated(self.steady(start, trials), self.rng(start, _FADING))

    def run(self, start: int, trials: int) -> Block:
        """Run one block. Every SNR scales the same noise."""
        with (
            warnings.catch_warnings(action="ignore", category=ConformanceWarning),  # the plan notes them
            _short_buffers(),
        ):
            return self._run(start, trials)

    def simulate(self, start: int, trials: int, *, grams: bool = False) -> tuple[Draw, Array, Reception]:
        """Return the targets of a block, its flat symbols, and what arrives."""
        path = signal_path(self.link)
        draw = self.targets(start, trials)
        sent = path.model.streams.draw(self.rng(start, _SYMBOLS), trials, self.source, by_stream=True)
        coords = path.model.units.to_working(draw.places)
        noise_rng = self.rng(start, _NOISE)
        return draw, sent, simulate(path, sent, coords, draw.gains, noise_rng, by_element=True, grams=grams)

    def _run(self, start: int, trials: int) -> Block:
        needs_grams = any(score.needs_grams for score in self.scores)
        draw, sent, reception = self.simulate(start, trials, grams=needs_grams)
        levels = np.array([draw.reference * 10 ** (-snr_db / 20) for snr_db in self.snr_db])
        unknown_data = self.data == "unknown"
        known_symbols = np.tile(pilots_of(self.link, self.source), (trials, 1)) if unknown_data else sent

        estimators = {}
        estimates = {}
        notes: list[str] = []
        for name, estimator in tracked(self.estimators.items(), "estimator"):
            with _warnings_as_notes(name, notes):
                estimators[name] = estimator.with_frame(self.source) if unknown_data else estimator
                estimates[name] = estimate_all(
                    name,
                    estimators[name],
                    self.assumed,
                    reception,
                    levels,
                    known_symbols,
                    gains=unknown_data,
                    probe=start == 0,
                )

        finished = Trials(start, draw, sent, known_symbols, reception, levels, estimators, estimates)
        arrays: dict[str, Array] = {}
        for score in self.scores:
            arrays |= score.measure(self, finished)
        distinct_notes = tuple(dict.fromkeys(notes))
        return Block(arrays, distinct_notes[:MAX_NOTES])


@contextmanager
def _short_buffers() -> Iterator[None]:
    """Shorten the buffers of NumPy's ufuncs in this thread.

    NumPy copies a broadcast operand, such as one factor per frame, into a buffer if the frames are shorter
    than that. This doubles the time of a product, and buffers of the default size overflow the fastest cache.
    """
    previous = np.setbufsize(1024)
    try:
        yield
    finally:
        np.setbufsize(previous)


@contextmanager
def _warnings_as_notes(name: str, notes: list[str]) -> Iterator[None]:
    """Catch the warnings of the estimator called `name`, and add their texts to `notes`."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        warnings.simplefilter("ignore", ConformanceWarning)
        yield
    notes.extend(f"{name}: {warning.message}" for warning in caught)
