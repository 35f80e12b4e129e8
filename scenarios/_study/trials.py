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

_SCENE, _PHASE, _SYMBOLS, _NOISE, _FADING, PROBES, FRESH = range(7)

Known = tuple[str, ...]
"""The names of the coordinates that need no estimating."""
Cells = dict[str, Any]
"""Some fields of a `Row`, by name."""


def window_of(estimator: Estimator | None) -> SearchWindow | None:
    """The window that an estimator searches, if it tells."""
    window = getattr(estimator, "window", None)
    return window if isinstance(window, SearchWindow) else None


def known_to(estimator: Estimator | None, link: Link) -> Known:
    """The coordinates in which the estimator's window has no width."""
    sides = {name: getattr(window_of(estimator), name, None) for name in model_of(link).names}
    return tuple(name for name, side in sides.items() if side is not None and side[0] == side[1])


def pilots_of(link: Link, source: SymbolSource) -> Array:
    """What a receiver knows of every frame from `source`, flat: its mean, or nothing if it states none."""
    model = model_of(link)
    moments = model.streams.moments(source)
    if isinstance(source, PilotFrame):  # it has pilots even if its data state no moments
        return np.resize(source.pilots, model.sent_size)
    return np.zeros(model.sent_size, complex) if moments is None else moments[0]


class Trials(NamedTuple):
    """One block, for the scores to judge.

    Attributes
    ----------
    symbols, told : the flat frames sent, and what the estimators were given of them.
    levels : the noise's amplitudes, (SNRs, trials).
    estimators : by name, as they ran: with unknown data, told the frame.
    found : by estimator, what it found at each SNR.
    """

    start: int
    draw: Draw
    symbols: Array
    told: Array
    reception: Reception
    levels: Array
    estimators: Mapping[str, Estimator]
    found: Mapping[str, list[Estimates]]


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
        """The layout of what `measure` gives."""

    @abstractmethod
    def measure(self, job: "Job", trials: Trials) -> dict[str, Array]:
        """The arrays of one block."""

    def columns(self, job: "Job", tally: Tally) -> dict[str, Array]:
        """Columns to add to each estimator's rows of errors, (estimator, SNR); NaN where none applies."""
        return {}

    def report(self, job: "Job", tally: Tally) -> tuple[list[Cells], list[str]]:
        """Rows of its own, and notes."""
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
        return [each for each in self.asked if self.estimators or not each.needs_estimators]

    @property
    def fields(self) -> dict[str, Field]:
        return {name: field for each in self.scores for name, field in each.fields(self).items()}

    def measured(self, values: Array) -> Array:
        """Cut the last axis of `values` from the link's coordinates to those that the receiver measures."""
        return values[..., : len(model_of(self.assumed).names)]

    @property
    def knowns(self) -> list[Known]:
        """The distinct values of `known_to`. Each has its own bounds."""
        return list(dict.fromkeys(known_to(each, self.assumed) for each in self.estimators.values()))

    def assumed_by(self, estimator: Estimator) -> Link:
        """The link that `estimator` believes in. Its own channel wins."""
        channel = getattr(estimator, "channel", None)
        return attrs.evolve(self.assumed, channel=channel) if isinstance(channel, Channel) else self.assumed

    def rng(self, start: int, stream: int) -> np.random.Generator:
        """Streams know nothing of the link, so that all links get the same draws."""
        return np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=(start, stream)))

    def steady(self, start: int, trials: int) -> Draw:
        """The targets of a block before any fluctuation."""
        names = model_of(self.link).names
        return self.sampler.steady(self.rng(start, _SCENE), self.rng(start, _PHASE), trials, names)

    def targets(self, start: int, trials: int) -> Draw:
        """The targets of a block."""
        return self.sampler.fluctuated(self.steady(start, trials), self.rng(start, _FADING))

    def run(self, start: int, trials: int) -> Block:
        """One block. Every SNR scales the same noise."""
        with warnings.catch_warnings(action="ignore", category=ConformanceWarning):  # the plan notes them
            return self._run(start, trials)

    def simulate(self, start: int, trials: int, *, grams: bool = False) -> tuple[Draw, Array, Reception]:
        """The targets of a block, its flat symbols, and what arrives."""
        path, draw = signal_path(self.link), self.targets(start, trials)
        sent = path.model.streams.draw(self.rng(start, _SYMBOLS), trials, self.source, by_stream=True)
        coords, rng = path.model.units.to_working(draw.places), self.rng(start, _NOISE)
        return draw, sent, simulate(path, sent, coords, draw.gains, rng, by_element=True, grams=grams)

    def _run(self, start: int, trials: int) -> Block:
        draw, sent, reception = self.simulate(
            start, trials, grams=any(each.needs_grams for each in self.scores)
        )
        levels = np.array([draw.reference * 10 ** (-snr_db / 20) for snr_db in self.snr_db])
        unknown, found, notes = self.data == "unknown", dict[str, list[Estimates]](), dict[str, None]()
        told = np.tile(pilots_of(self.link, self.source), (trials, 1)) if unknown else sent
        ran = dict[str, Estimator]()
        for name, estimator in tracked(self.estimators.items(), "estimator"):
            with _noted(name, notes):
                own = ran[name] = estimator.with_frame(self.source) if unknown else estimator
                found[name] = estimate_all(
                    name, own, self.assumed, reception, levels, told, unknown, not start
                )
        done = Trials(start, draw, sent, told, reception, levels, ran, found)
        arrays = {name: values for each in self.scores for name, values in each.measure(self, done).items()}
        return Block(arrays, tuple(notes)[:MAX_NOTES])


@contextmanager
def _noted(name: str, notes: dict[str, None]) -> Iterator[None]:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        warnings.simplefilter("ignore", ConformanceWarning)
        yield
    notes.update({f"{name}: {each.message}": None for each in caught})
