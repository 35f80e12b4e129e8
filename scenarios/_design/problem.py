"""One link's design problem: what any of its frames achieves, quickly and with gradients."""

from collections.abc import Callable, Iterator, Mapping
from functools import cached_property
from math import ceil
from typing import NamedTuple

import attrs
import numpy as np
from numpy.typing import ArrayLike

from bounds._core import (
    CACHE_ENTRIES,
    BlockFrame,
    Channels,
    Criteria,
    Distortion,
    PathSet,
    PeakPower,
    SidelobeLevels,
    Slopes,
    alphabet_of,
    can_fold,
    costly_impairments,
    distortion_of,
    moments_of,
    performance,
    symbol_cut,
    variances_from_grams,
)
from scenarios._communication.conditions import Reach, user_link
from scenarios._communication.evaluator import Evaluator
from scenarios._design.frame_space import FrameSpace
from scenarios._design.goal import Goal
from waveforms import AFDM, PSK, Link, PilotFrame, papr
from waveforms._core import Array, SearchWindow, batches, checks, model_of, power, steady_by_default, tracked

MAX_ENTRIES = 2**21
MAX_LINKS = 32
SCREEN, TUNE, FIRST_TRAINING = range(3)
"""Streams of draws: to rank layouts, and to set the pilot share. All later ones train. A frame is reported on
the draws of an `Evaluator`, which are none of these."""
_DRAWS = 256  # of an `Evaluator`, for a frame that is quick to evaluate: a rate is then accurate to 1%
_ALIKE = 1e4  # a variance over that of the same path alone, from which two paths count as one
_FULL_EFFORT = 2**22  # multiplications in a product of all of a scene's matrices, which N = 64 stays under
_DATA_SAMPLES = 24  # frames of data in each batch, for the error that is expected beyond the bound
_PAPR_MARGIN_DB = 0.5  # over that of plain data
# The hardware's effect hardly depends on the paths, so a few draws stand for all, each to this accuracy.
_HARDWARE_DRAWS = 16
_HARDWARE_ACCURACY = 0.002


class SceneBatch(NamedTuple):
    """Some draws as matrices: the `sensed` targets, the `user`'s paths, and samples of unit `data`."""

    sensed: Slopes
    user: Slopes
    data: Array


class Evaluation(NamedTuple):
    """A frame's mean `cost`, which is the logarithm of its expected RMSE in cells, and its mean `rate`."""

    cost: float
    rate: float


class Problem:
    """The `goal` on one `link`.

    Attributes
    ----------
    space : FrameSpace
        The frames to choose from.
    box : ndarray, shape (2, D)
        The range of working coordinates that holds every target. An estimator searches there.
    work_share : float
        The share of the usual steps, draws and trials that a frame of this size can afford.
    """

    def __init__(self, name: str, link: Link, goal: Goal) -> None:
        self.name = name
        self.link = link
        self.goal = goal
        conditions = goal.conditions
        model = model_of(link)
        if model.real_symbols:
            raise ValueError(
                f"A design takes the data to be circular, but those of {link.waveform.label} are real."
            )
        self.sensing = link, conditions.sensed
        self.decoding = self.sensing if conditions.user is None else (user_link(link), conditions.user)
        spans = [_spanning(*side) for side in (self.sensing, self.decoding)]
        folded = can_fold(link, spans[0]) and can_fold(self.decoding[0], spans[1])
        self.space = FrameSpace(
            model, symbol_cut(link) if folded else None, goal.nulls, conditions.data == "unknown"
        )

        self.n_paths = spans[0].shape[1]
        block_size = model.size // self.space.n_blocks
        most_slopes = max(span.shape[1] * (1 + span.shape[2]) for span in spans)
        block_entries = most_slopes * block_size * max(block_size, model.sent_size // self.space.n_blocks)
        checks.size_limit(
            "For a design, paths × (1 + coordinates) × (values that the link mixes)²",
            block_entries,
            MAX_ENTRIES,
            "use fewer subcarriers, elements or paths, or a prefix before each symbol that holds the delays",
        )
        self.entries = block_entries * len(self.space.rows)
        self.work_share = min(1, _FULL_EFFORT / (self.entries * block_size)) ** 0.25
        self.criteria = Criteria(
            weights=np.array([goal.weights.get(name, 0.0) for name in model.names]),
            known=np.isin(model.names, conditions.known),
            data=conditions.data,
            receiver=goal.receiver,
            alphabet=alphabet_of(model, goal.source),
        )
        self.box = self._box(spans[0])
        self._require_apart()

    def __getstate__(self) -> dict[str, object]:
        """Leave out the large tables, which a worker builds again."""
        return {name: value for name, value in vars(self).items() if name not in ("_sidelobes", "_peaks")}

    @property
    def window(self) -> SearchWindow:
        """The `box` in SI units, which an estimator searches."""
        model = model_of(self.link)
        return SearchWindow(**dict(zip(model.names, model.units.to_si(self.box).T, strict=True)))

    def evaluator(self) -> Evaluator:
        """Return a new evaluator of this link's frames. All of them have the same draws."""
        draws = max(_DRAWS >> round(-np.log2(self.work_share)), 16)
        return Evaluator(self.link, self.goal.conditions, self.goal.source, self.goal.weights, draws)

    def frame(self, unknowns: BlockFrame) -> PilotFrame:
        """Return the frame that `unknowns` stand for."""
        return self.space.frame(unknowns, self.goal.source)

    def scenes(self, stream: int, count: int) -> Iterator[SceneBatch]:
        """Yield `count` draws in batches. Other `stream`s do not share them, and other links do."""
        sensed = self._paths(self.sensing, stream, count)
        user = sensed if self.decoding is self.sensing else self._paths(self.decoding, stream, count)
        rng = np.random.default_rng([self.goal.conditions.seed, stream])
        parts = list(batches(max(len(sensed.gains), len(user.gains)), self.entries, CACHE_ENTRIES))
        for part in tracked(parts, "draws"):
            targets = paths = self._slopes(self.link, sensed, part, of_user=False)
            if user is not sensed:
                paths = self._slopes(self.decoding[0], user, part, of_user=True)
            n_samples = _DATA_SAMPLES if len(sensed.gains) > 1 else 4 * _DATA_SAMPLES
            shape = len(self.space.rows), n_samples, targets.matrices.shape[3]
            yield SceneBatch(targets, paths, self.goal.source.draw(rng, shape))

    def _paths(self, side: tuple[Link, Reach], stream: int, count: int) -> PathSet:
        """Return `count` draws of a random scene, or the one of a fixed scene."""
        link, reach = side
        model = model_of(link)
        first_key = 0 if side is self.sensing else 2
        places, phases = (
            np.random.default_rng([self.goal.conditions.seed, stream, first_key + key]) for key in (0, 1)
        )
        draw = reach.sampler.steady(places, phases, count if reach.sampler.random else 1, model.names)
        return PathSet.drawn(model, draw, np.array([10 ** (reach.snr_db / 10)]))

    def _slopes(self, link: Link, paths: PathSet, part: slice, *, of_user: bool) -> Slopes:
        # A user's paths may lie too close together for their bound to be taken in single precision.
        estimated = self.criteria.data == "unknown"
        channels = Channels(
            link,
            paths if len(paths.gains) == 1 else paths.take(part),
            three_digits=not (of_user and estimated),
            folded=self.space.cut is not None,
            derivatives=estimated or not of_user,
        )
        return Slopes.of(channels, self.space.cut and symbol_cut(link), self.space.rows)

    def data_scale(self, unknowns: BlockFrame, batch: SceneBatch) -> Array:
        """Return how much of each data symbol the receiver makes out, as an amplitude (rows, 1, symbols).

        Only that share of the data adds to the information.
        """
        snr = self.space.blocks(unknowns, self.space.rows).amplitudes ** 2 * batch.sensed.symbol_snr
        return np.sqrt(snr / (1 + snr))[:, None]

    def outcome(
        self, unknowns: BlockFrame, scenes: list[SceneBatch], distortion: Distortion | None
    ) -> tuple[Evaluation, Callable[[float], BlockFrame]]:
        """Return a frame's figures, and a function for the gradient of its cost plus a multiple of its rate.

        The data of `scenes` must be scaled by `data_scale`.
        """
        blocks = self.space.blocks(unknowns, self.space.rows)
        performances = [
            performance(sensed, user, blocks, self.criteria, data, distortion)
            for sensed, user, data in scenes
        ]
        costs = np.concatenate([batch.costs for batch in performances])
        nats = np.concatenate([batch.nats for batch in performances])
        bits_per_nat = 1 / np.log(2) / self.link.waveform.n_samples

        def gradient(by_rate: float) -> BlockFrame:
            by_batch = [
                batch.gradient(1 / len(costs), by_rate * bits_per_nat / len(nats)) for batch in performances
            ]
            total = BlockFrame(*(np.sum(parts, axis=0) for parts in zip(*by_batch, strict=True)))
            return self.space.by_unknowns(total, self.space.rows, unknowns)

        return Evaluation(float(costs.mean()), float(nats.mean() * bits_per_nat)), gradient

    def outcomes(self, frames: list[BlockFrame], stream: int, count: int) -> Array:
        """Return the cost and the rate of each of `frames`, shaped (frames, 2), on the same draws.

        `count` is the number of draws at full effort, for a frame that is quick to evaluate.
        """
        distortions = [self.distortion(unknowns) for unknowns in frames]
        by_batch: list[list[Evaluation]] = []
        sizes = []
        for batch in self.scenes(stream, ceil(count * self.work_share**2 * min(self.goal.effort, 1) ** 0.5)):
            sizes.append(max(len(batch.sensed.weights), len(batch.user.weights)))
            by_batch.append([])
            for unknowns, distortion in zip(frames, distortions, strict=True):
                scaled = batch._replace(data=batch.data * self.data_scale(unknowns, batch))
                by_batch[-1].append(self.outcome(unknowns, [scaled], distortion)[0])
        return np.average(by_batch, axis=0, weights=sizes)

    def distortion(self, unknowns: BlockFrame) -> Distortion | None:
        """Return what the link's hardware does to this frame, if it costs any rate."""
        link = self.decoding[0]
        if not costly_impairments(link):
            return None
        moments = moments_of(model_of(link), self.frame(unknowns))
        scenes = self._paths(self.decoding, SCREEN, _HARDWARE_DRAWS)
        rng = np.random.default_rng(self.goal.conditions.seed)
        accuracy = _HARDWARE_ACCURACY * len(scenes.gains)
        draws = [
            distortion_of(link, moments, scenes.take(index), self.criteria.alphabet, rng, accuracy)
            for index in range(len(scenes.gains))
        ]
        snr_factors, shares, matched_factors, _ = np.transpose(draws)
        # The white noise's power and the distortion's add up over draws, and their ratio does not.
        white = np.mean(1 / (snr_factors * (1 - shares)))
        distorted = np.mean(shares / (1 - shares))
        return Distortion(
            snr_factor=float((1 + distorted) / white),
            share=float(distorted / (1 + distorted)),
            matched_factor=float(1 / np.mean(1 / matched_factors)),
        )

    @cached_property
    def max_papr_db(self) -> float:
        """The user's limit, or half a decibel above the PAPR of plain data."""
        if self.goal.max_papr_db is not None:
            return self.goal.max_papr_db
        used = self.space.used[None]
        return self.papr_db(BlockFrame(np.zeros(used.shape, complex), used * 1.0)) + _PAPR_MARGIN_DB

    def papr_db(self, unknowns: BlockFrame, values: int = 2**20) -> float:
        """Return the PAPR that 1% of frames exceed, among about so many `values` of data."""
        # A short frame needs no more frames than one of 64 symbols, and a long one no fewer than one of 1024.
        count = values // int(np.clip(self.link.waveform.frame_size, 64, 1024))
        seed = self.goal.conditions.seed
        ratios = papr(self.link.waveform, symbols=self.frame(unknowns), n_frames=count, seed=seed)
        return float(np.quantile(ratios, 0.99))

    @cached_property
    def _peaks(self) -> PeakPower:
        return PeakPower(self.link.waveform if self.space.cut is None else self.space.cut.model.waveform)

    def peak_power(self, unknowns: BlockFrame) -> tuple[float, BlockFrame]:
        """Return a smooth stand-in for the PAPR, in dB up to a constant, and its gradient."""
        rows = np.arange(self.space.period)
        one_stream = (part[:, : len(self.space.used)] for part in self.space.blocks(unknowns, rows))
        level, gradient = self._peaks(*one_stream)
        return level, self.space.by_unknowns(BlockFrame(*gradient), rows, unknowns)

    @cached_property
    def _sidelobes(self) -> SidelobeLevels:
        units = None if self.space.has_pilots else self.space.unit_frames()
        return SidelobeLevels(model_of(self.link), self.box, units)

    def sidelobes(self, unknowns: BlockFrame) -> tuple[Array, Callable[[Array], BlockFrame]]:
        """Return the highest few sidelobes, and a function for the gradient of their weighted sum."""
        rows = np.arange(self.space.n_blocks)
        amplitudes = self.space.blocks(unknowns, rows).amplitudes
        levels, by_flat = self._sidelobes(self.space.flat_pilots(unknowns), amplitudes[0])

        def gradient(weights: Array) -> BlockFrame:
            by_pilots, by_first_amplitudes = by_flat(weights)
            by_amplitudes = np.zeros(amplitudes.shape)
            by_amplitudes[0] = by_first_amplitudes
            return self.space.by_unknowns(
                BlockFrame(self.space.by_block(by_pilots), by_amplitudes), rows, unknowns
            )

        return levels, gradient

    def sidelobe(self, unknowns: BlockFrame) -> float:
        """Return the highest sidelobe, as a share of the peak."""
        return float(self.sidelobes(unknowns)[0].max(initial=0))

    def _require_apart(self) -> None:
        """Refuse a scene in which even a frame of known symbols often cannot tell the paths apart."""
        model = model_of(self.link)
        known = self.goal.conditions.known
        symbols = model.streams.draw(np.random.default_rng(0), 1, PSK(4))
        alike = []
        for coords, gains, _ in zip(*self._paths(self.sensing, SCREEN, 32), strict=True):
            together = variances_from_grams(model, model.grams(symbols, coords)[0], coords, gains, known)
            alone = [
                variances_from_grams(model, model.grams(symbols, coord)[0], coord, gains[:1], known)[0]
                for coord in coords[:, None]
            ]
            alike.append(np.any(together * power(gains / gains[0])[:, None] > _ALIKE * np.array(alone)))
        if np.mean(alike) > 0.1:
            raise ValueError(
                f"The scene's paths cannot be told apart in {np.mean(alike):.0%} of its draws, even with "
                "every symbol known, so no frame has a useful bound; keep them about a resolution cell "
                "apart, as "
                "UniformTargets(..., separation=1) does, or pass a dense channel as user_paths."
            )

    def _box(self, coords: Array) -> Array:
        """Return the scene's extent, or else the span of `coords`, widened to hold the goal's window.

        Each coordinate that is not known gets at least three cells, as far as the link models them.
        """
        model = model_of(self.link)
        extent = getattr(self.goal.conditions.sensed.sampler.targets, "extent", None)
        if extent is None:
            low = coords.min(axis=(0, 1))
            high = coords.max(axis=(0, 1))
        else:
            low, high = model.units.box(steady_by_default(extent))
        for axis, coordinate in enumerate(model.coordinates):
            if (side := self.goal.window.get(coordinate.name)) is not None:
                first, last = coordinate.checked(np.array(side), f"window {coordinate.name}")
                low[axis] = min(low[axis], first)
                high[axis] = max(high[axis], last)
        least, most = model.units.limits
        least[0] = max(least[0], min(low[0], 0))  # no delay is negative, unless the scene's are
        width = np.maximum(high - low, np.where(self.criteria.known, 0, 3 * model.resolution(None)))
        start = np.maximum(np.minimum((low + high - width) / 2, most - width), least)
        return np.array([start, np.minimum(start + width, most)])


def _spanning(link: Link, reach: Reach) -> Array:
    """Return the working coordinates of enough draws to span the scene, shaped (draws, K, D)."""
    model = model_of(link)
    return model.units.to_working(reach.sampler.first(model.names, 256 if reach.sampler.random else 1).places)


def problems_of(links: Mapping[str, Link], goal: Goal, n_wraps: ArrayLike | None) -> list[Problem]:
    """Return a problem for each link, and for each chirp rate in `n_wraps` of those that are AFDM."""
    if n_wraps is not None and not any(isinstance(link.waveform, AFDM) for link in links.values()):
        raise ValueError(
            f"n_wraps={checks.show(n_wraps)} applies to no link; pass an AFDM one, or leave it out."
        )
    listed = [(name, chirped) for name, link in links.items() for chirped in _chirped(link, n_wraps)]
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
