"""One link's design problem: the frames that it may choose from, and what each achieves."""

from collections.abc import Callable, Mapping
from functools import cached_property
from typing import NamedTuple

import attrs
import numpy as np

from bounds._core import (
    Channels,
    Distortion,
    Moments,
    PathSet,
    PeakPower,
    SidelobeLevels,
    costly_impairments,
    distortion_of,
    figures,
    position_variances,
)
from waveforms import PSK, Allocation, Link, PilotFrame, SymbolSource, Waveform, papr
from waveforms._core import (
    Array,
    Sampler,
    batches,
    checks,
    model_of,
    power,
    steady_by_default,
    symbol_leakage,
    tracked,
)

MAX_ENTRIES = 2**21
WHOLE = 256  # symbols: a longer frame repeats one symbol's design, if its link keeps the symbols apart
_LEAKAGE = 0.05
_ALIKE = 1e4  # a variance over that of the same path alone, from which paths count as one
_FULL_EFFORT = 2**22  # multiplications in a product of all of a scene's matrices, which N = 64 stays under
SCREEN, TUNE, FRESH = range(3)
"""Streams of draws: to rank starts, to set the pilot share, and to report on. Later ones train."""
_ROWS = 4  # symbols that stand for a long frame while it is optimised
# The hardware's effect hardly depends on the paths, so a few draws stand for all, each to this accuracy.
_HARDWARE_DRAWS, _HARDWARE_ACCURACY = 16, 0.002


@attrs.frozen
class Goal:
    """What the user asked for, as `design_frame` takes it.

    Attributes
    ----------
    weights : by coordinate's name. They add up to 1.
    nulls : the columns of the grid that stay empty.
    known : the names of the coordinates that need no estimating.
    searched : by coordinate's name, SI limits that an estimator searches beside the scene's own.
    """

    sampler: Sampler
    snr_db: float
    min_rate: float
    weights: dict[str, float]
    receiver: str
    data: str
    source: SymbolSource
    max_papr_db: float | None
    max_sidelobe: float
    seed: int
    nulls: tuple[int, ...] = ()
    known: tuple[str, ...] = ()
    searched: Mapping[str, tuple[float, float]] = attrs.field(factory=dict)


class Amplitudes(NamedTuple):
    """The `pilots` and the data's `amplitudes` of the part of a frame that is designed, flat."""

    pilots: Array
    amplitudes: Array

    def normalised(self) -> "Amplitudes":
        norm = np.sqrt(np.mean(power(self.pilots) + self.amplitudes**2))
        return Amplitudes(self.pilots / norm, self.amplitudes / norm)

    def varied(self, step: float) -> "Amplitudes":
        """The same layout, more accurate and at a lower rate for a `step` above 0.

        It multiplies the pilots' energy by e^step; or without pilots, the data's decibels.
        """
        if self.pilots.any():
            return Amplitudes(self.pilots * np.exp(step / 2), self.amplitudes).normalised()
        return Amplitudes(self.pilots, np.abs(self.amplitudes) ** np.exp(step)).normalised()


class Evaluation(NamedTuple):
    """A frame's log root CRBs in cells, averaged over the paths, and its bits a sample, in each scene."""

    log_stds: Array
    rates: Array

    @property
    def error(self) -> float:
        """The standard error of the mean rate."""
        return float(self.rates.std() / np.sqrt(max(len(self.rates) - 1, 1)))


class Problem:
    """The `goal` on one `link`. `box` holds every path of the scene, and is where an estimator searches."""

    def __init__(self, name: str, link: Link, goal: Goal) -> None:
        self.name, self.link, self.goal, self.model = name, link, goal, model_of(link)
        model, waveform = self.model, link.waveform
        if model.real_symbols:
            raise ValueError(
                f"A design takes the data to be circular, but those of {waveform.label} are real."
            )
        draw = goal.sampler.first(model.names, 256 if goal.sampler.random else 1)
        coords, self.paths = model.units.to_working(draw.places), draw.gains.shape[1]
        self.repeated = (
            waveform.n_symbols > 1
            and waveform.frame_size > WHOLE
            and symbol_leakage(model, coords.max(axis=(0, 1))[None], demodulated=True) < _LEAKAGE
        )
        rows = waveform.n_symbols if self.repeated else 1
        self.entries = (
            self.paths
            * (1 + len(model.units.cell))
            * (model.size // rows)
            * max(model.size, model.sent_size)
            // rows
        )
        checks.size_limit(
            "For a design, paths × (1 + coordinates) × (values that the link mixes)²",
            self.entries,
            MAX_ENTRIES,
            "use fewer subcarriers, elements or paths, or a prefix before each symbol that holds the delays",
        )
        self.columns = _columns(waveform, goal.nulls)
        self.used = np.resize(self.columns, waveform.frame_size // rows)
        self.known = np.isin(model.names, goal.known)
        self.weights = np.array([goal.weights.get(each, 0.0) for each in model.names])
        self.box = _box(self, coords)
        self.work_share = min(1, _FULL_EFFORT / (self.entries * model.size)) ** 0.25
        """The share of the usual steps, draws and trials that this size can afford."""
        _require_apart(self)

    @cached_property
    def sidelobes(self) -> SidelobeLevels:
        return SidelobeLevels(self.model, self.box, self.goal.data, self.repeated)

    @cached_property
    def peaks(self) -> PeakPower:
        return PeakPower(self.model, len(self.used))

    @cached_property
    def max_papr_db(self) -> float:
        """The user's limit, or half a decibel over a frame of plain data."""
        plain = Amplitudes(np.zeros(len(self.used)), self.used * 1.0).normalised()
        return self.papr_db(plain) + 0.5 if self.goal.max_papr_db is None else self.goal.max_papr_db

    def frame(self, block: Amplitudes) -> PilotFrame:
        shape = self.link.waveform.n_symbols, self.link.waveform.n_subcarriers
        return PilotFrame(
            np.resize(block.pilots, shape), np.resize(block.amplitudes**2, shape), source=self.goal.source
        )

    def block(self, frame: PilotFrame) -> Amplitudes:
        """The inverse of `frame`. What `frame` sends on the nulls is dropped."""
        pilots, data_power = frame.pilots[: len(self.used)], frame.data_power[: len(self.used)]
        return Amplitudes(pilots * self.used, np.sqrt(data_power) * self.used).normalised()

    def sent(self, block: Amplitudes) -> Amplitudes:
        """`block` on every stream."""
        return Amplitudes(
            *(np.tile(each, self.model.sent_size // self.link.waveform.frame_size) for each in block)
        )

    def papr_db(self, block: Amplitudes, values: int = 2**20) -> float:
        """What 1% of frames exceed, among so many `values` of data."""
        count = max(values // self.link.waveform.frame_size, values // 2**10)
        ratios = papr(self.link.waveform, symbols=self.frame(block), n_frames=count, seed=self.goal.seed)
        return float(np.quantile(ratios, 0.99))

    def sidelobe(self, block: Amplitudes) -> float:
        """The highest."""
        return float(self.sidelobes(*self.sent(block))[0].max(initial=0))

    def scenes(self, stream: int, count: int) -> list[PathSet]:
        """Draws that other `stream`s do not share, and other links do. A fixed scene has one."""
        sampler, model = self.goal.sampler, self.model
        places, phases = (np.random.default_rng([self.goal.seed, stream, k]) for k in (0, 1))
        draw = sampler.steady(places, phases, count if sampler.random else 1, model.names)
        snr = np.array([10 ** (self.goal.snr_db / 10)])
        return [PathSet(model.units.to_working(at), gains, snr * own) for at, gains, own in draw.each()]

    def channels(self, scenes: list[PathSet], *, rough: bool) -> list[Channels]:
        """In batches that fit the processor's cache. A `rough` long frame is a few of its symbols."""
        count = self.link.waveform.n_symbols
        rows = (
            np.unique(((np.arange(_ROWS) + 0.5) * count / _ROWS).astype(int)) if rough else np.arange(count)
        )
        parts = batches(len(scenes), self.entries * (len(rows) if self.repeated else 1), 2**17)
        return [Channels.of(self.model, scenes[part], rows if self.repeated else None) for part in parts]

    def distortion(self, block: Amplitudes) -> Distortion | None:
        """What the link's hardware does to this frame, if it costs any rate."""
        if not costly_impairments(self.link):
            return None
        frame, size = self.frame(block), self.model.sent_size
        moments = Moments(np.resize(frame.pilots, (1, size)), np.resize(frame.data_power, (1, size)))
        scenes, rng = self.scenes(SCREEN, _HARDWARE_DRAWS), np.random.default_rng(self.goal.seed)
        accuracy = _HARDWARE_ACCURACY * len(scenes)
        draws = np.array([distortion_of(self.link, moments, paths, None, rng, accuracy) for paths in scenes])
        snr_factors, shares, matched_factors, _ = draws.T
        # The white noise's power and the distortion's add up over draws, and their ratio does not.
        white, distorted = np.mean(1 / (snr_factors * (1 - shares))), np.mean(shares / (1 - shares))
        return Distortion(
            snr_factor=float((1 + distorted) / white),
            share=float(distorted / (1 + distorted)),
            matched_factor=float(1 / np.mean(1 / matched_factors)),
        )

    def outcome(
        self, block: Amplitudes, channels: list[Channels], distortion: Distortion | None = None
    ) -> tuple[Evaluation, Callable[[float], Amplitudes]]:
        """And the gradient of the mean cost plus any multiple of the mean rate."""
        goal, bits = self.goal, 1 / np.log(2) / self.link.waveform.n_samples
        pilots, amplitudes = self.sent(block)
        found = [
            figures(each, pilots, amplitudes, goal.receiver, goal.data, self.known, distortion)
            for each in channels
        ]
        logs, nats = (np.concatenate(each) for each in list(zip(*found, strict=True))[:2])

        def gradient(by_rate: float) -> Amplitudes:
            each = (own.gradient(self.weights / self.paths, by_rate * bits) for own in found)
            return self.folded(*(np.sum(part, axis=0) / len(nats) for part in zip(*each, strict=True)))

        return Evaluation(logs.mean(axis=1), nats * bits), gradient

    def folded(self, by_pilot: Array, by_amplitude: Array) -> Amplitudes:
        """A gradient in what is `sent`, as one in the block."""
        return Amplitudes(
            *(each.reshape(-1, len(self.used)).sum(axis=0) for each in (by_pilot, by_amplitude))
        )

    def outcomes(self, blocks: list[Amplitudes], scenes: list[PathSet]) -> list[Evaluation]:
        """Of several frames, holding the matrices of only a few scenes at a time."""
        found, distorted = [], [(block, self.distortion(block)) for block in blocks]
        for part in tracked(batches(len(scenes), self.entries, 2**17), "draws"):
            channels = self.channels(scenes[part], rough=False)
            found.append([self.outcome(block, channels, distortion)[0] for block, distortion in distorted])
        return [
            Evaluation(*map(np.concatenate, zip(*each, strict=True))) for each in zip(*found, strict=True)
        ]

    def cost(self, outcome: Evaluation) -> float:
        """The logarithm of the bounds' weighted geometric mean, in cells."""
        return float(outcome.log_stds.mean(axis=0) @ self.weights)


def _columns(waveform: Waveform, nulls: tuple[int, ...]) -> Array:
    """Mark the columns of the grid that a design may fill, shaped (N,)."""
    shape = 1, waveform.n_subcarriers
    allowed = Allocation(nulls=nulls).moments(shape)
    assert allowed is not None
    columns = np.isin(np.arange(shape[1]), waveform.used_columns) & (allowed[1][0] > 0)
    if columns.sum() < 2:
        raise ValueError(f"nulls={checks.show(nulls)} leave no room for a pilot and data; pass fewer.")
    return columns


def _require_apart(problem: Problem) -> None:
    """Refuse a scene in which even a frame of known symbols often cannot tell the paths apart."""
    model, alike = problem.model, []
    symbols = model.streams.draw(np.random.default_rng(0), 1, PSK(4))
    for coords, gains, _ in problem.scenes(SCREEN, 32):
        grams = [model.grams(symbols, each)[0] for each in (coords, *coords[:, None])]
        together = position_variances(model, grams[0], coords, gains, problem.goal.known)
        alone = [
            position_variances(model, each, at[None], gains[:1], problem.goal.known)[0]
            for each, at in zip(grams[1:], coords, strict=True)
        ]
        alike.append(np.any(together * power(gains / gains[0])[:, None] > _ALIKE * np.array(alone)))
    if np.mean(alike) > 0.1:
        raise ValueError(
            f"The scene's paths cannot be told apart in {np.mean(alike):.0%} of its draws, even with every "
            "symbol known, so no frame has a useful bound; keep them about a resolution cell apart, as "
            "UniformTargets(..., separation=1) does."
        )


def _box(problem: Problem, coords: Array) -> Array:
    """The scene's extent, or else its span; at least three cells wide, as far as the link models them.

    It also holds what the goal has searched, and is not widened in a coordinate that is known.
    """
    model, extent = problem.model, getattr(problem.goal.sampler.targets, "extent", None)
    low, high = (
        (coords.min(axis=(0, 1)), coords.max(axis=(0, 1)))
        if extent is None
        else model.units.box(steady_by_default(extent))
    )
    for axis, coordinate in enumerate(model.coordinates):
        if (side := problem.goal.searched.get(coordinate.name)) is not None:
            first, last = coordinate.checked(np.array(side), f"window {coordinate.name}")
            low[axis], high[axis] = min(low[axis], first), max(high[axis], last)
    least, most = model.units.limits
    least[0] = max(least[0], min(low[0], 0))
    width = np.maximum(high - low, 3 * model.resolution(None) * ~problem.known)
    start = np.maximum(np.minimum((low + high - width) / 2, most - width), least)
    return np.array([start, np.minimum(start + width, most)])
