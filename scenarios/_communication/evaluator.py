"""The mean bounds and rates of frames over a scene, which every trade-off and every design reports.

A long frame in a random scene would take seconds for each draw. So its symbols are taken one at a time, which
is nearly right and far quicker, and a few exact draws correct the means (a control variate).
"""

import zlib
from collections.abc import Mapping, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from bounds._core import (
    ROUGH_RATE,
    SETTLED,
    PathSet,
    alphabet_of,
    can_fold,
    first_draws,
    frame_figures,
    moments_of,
    symbol_cut,
    unknown_data_blocks,
)
from scenarios._communication.conditions import Conditions, Reach, user_link
from scenarios._study.workers import gathered
from waveforms import Constellation, Gaussian, Link, PilotFrame
from waveforms._core import Array, Draw, Mean, batches, model_of

_MOST_DRAWS = 2**13
# The exact figures differ from the quick ones by about the same in every draw. For OTFS 64 × 16 that is under
# 1%.
_EXACT_DRAWS = 4
_LARGE = 512  # values in a frame, above which half of those draws will do
_TASK_VALUES = 2**12  # draws × values in a frame, for one task of a worker
_UNCERTAIN = 0.01  # two standard errors of a mean, from which a note says so
_RATES = 2  # the first columns of a frame's figures; the logarithms of its bounds follow


class MeanFigures(NamedTuple):
    """What one frame achieves over a scene. The first axis of a bound is for unknown and for known data.

    Rates are means over the draws. Bounds are geometric means, since a plain mean belongs to the deepest fade
    or the closest pair of paths. A bound is 0 for a known coordinate, and NaN if it was not computed.

    Attributes
    ----------
    rates, rate_errors : dict of float
        Bits per sample by receiver, and their standard errors.
    stds : ndarray, shape (2, D, 1 + K)
        The root CRB of each coordinate in SI: the root mean square over the paths, and then each path's own.
    overall, geometric : ndarray, shape (2,)
        The root CRB in resolution cells, over the paths and the weighted coordinates: as a root mean square,
        and as a geometric mean.
    draws : int
        The number of draws.
    notes : tuple of str
        What limits these figures.
    """

    rates: dict[str, float]
    rate_errors: dict[str, float]
    stds: Array
    overall: Array
    geometric: Array
    draws: int
    notes: tuple[str, ...]


class Evaluator:
    """Evaluates frames of one link, all on the same draws.

    Parameters
    ----------
    link : Link
        The link.
    conditions : Conditions
        The scenes and the receivers.
    source : Constellation or Gaussian
        The data's alphabet, for the rates.
    weights : mapping of str to float, optional
        The weight of each coordinate in the overall bounds, by name. They add up to 1.
    draws : int, optional
        The number of draws of a random scene, which is 16 times a power of 2. By default they go on until
        every mean is accurate to about 1%.
    """

    def __init__(
        self,
        link: Link,
        conditions: Conditions,
        source: Constellation | Gaussian,
        weights: Mapping[str, float] | None = None,
        draws: int | None = None,
    ) -> None:
        self.link = link
        self.conditions = conditions
        self.source = source
        self.weights = weights
        alphabet = alphabet_of(model_of(link), source)
        by_coordinate = np.array([(weights or {}).get(name, 0.0) for name in model_of(link).names])
        bounds = ("known", "unknown") if conditions.data == "unknown" else ("known",)
        self._sensing = _Receiving(
            link, conditions, conditions.sensed, alphabet, draws, bounds, by_coordinate
        )
        self._user = None
        if conditions.user is not None:
            self._user = _Receiving(
                user_link(link), conditions, conditions.user, alphabet, draws, (), np.empty(0)
            )

    def check(self, frame: PilotFrame) -> None:
        """Refuse at once a frame that is too large, or whose channel cannot be estimated."""
        for side in filter(None, (self._sensing, self._user)):
            side.check(frame)

    def means(self, frames: Sequence[PilotFrame], workers: int = 1) -> list[MeanFigures]:
        """Return the figures of each of `frames`."""
        sensing = self._sensing.mean(frames, workers)
        decoding = sensing if self._user is None else self._user.mean(frames, workers)
        notes = [*self._sensing.notes(sensing), *(self._user.notes(decoding) if self._user else ())]
        receivers = self._sensing.decoding.receivers
        figures = []
        for logs, rates, errors in zip(sensing.values, decoding.values, decoding.errors, strict=True):
            bounds = np.exp(logs[_RATES:]).reshape(2, -1)
            figures.append(
                MeanFigures(
                    rates=dict(zip(receivers, rates[:_RATES].tolist(), strict=True)),
                    rate_errors=dict(zip(receivers, errors[:_RATES].tolist(), strict=True)),
                    stds=bounds[:, 2:].reshape(2, len(self.link.resolution), -1),
                    overall=bounds[:, 0],
                    geometric=bounds[:, 1],
                    draws=max(sensing.draws, decoding.draws),
                    notes=tuple(dict.fromkeys(notes)),
                )
            )
        return figures


class _Receiving:
    """The figures that one receiver's paths decide: the `bounds`, the rates, or both."""

    def __init__(
        self,
        link: Link,
        conditions: Conditions,
        reach: Reach,
        alphabet: Constellation | None,
        draws: int | None,
        bounds: Sequence[str],
        weights: Array,
    ) -> None:
        self.link = link
        self.reach = reach
        self.seed = conditions.seed
        self.draws = draws
        self.bounds = bounds
        self.weights = weights
        self.cells = np.array(list(conditions.cells(link).values()) if bounds else [])
        self.has_rates = reach is (conditions.user or conditions.sensed)
        self.decoding = conditions.decoding(link, reach, alphabet)
        self.rough = False
        self.correction: Array | None = None

    def check(self, frame: PilotFrame) -> None:
        if self.has_rates:
            self.decoding.check(model_of(self.link), moments_of(model_of(self.link), frame))
        unknown_data_blocks(self.link, frame, self._paths(first_draws(self.reach.sampler, self.link)).take(0))

    def mean(self, frames: Sequence[PilotFrame], workers: int) -> Mean:
        """Return the mean of `figures`, shaped (frames, columns)."""
        sampler = self.reach.sampler
        first = first_draws(sampler, self.link)
        if not sampler.random:
            values = self._in_draws(frames, first, False, 1)[0]
            return Mean(values, 0.0, 1, np.zeros(values.shape))

        folded = self._can_fold(frames, first)
        mean = sampler.mean(
            lambda draw: self._in_draws(frames, draw, folded, workers),
            model_of(self.link).names,
            self.seed,
            error=SETTLED,
            enough=lambda done: len(done) >= (self.draws or _MOST_DRAWS),
            scale=lambda mean: np.where(np.arange(mean.shape[1]) < _RATES, mean, 1),
            least=self.draws or 64,
        )
        if not folded:
            return mean
        if self.correction is None:
            typical = [frames[len(frames) // 2]]
            anchor_draws = first.part(
                slice(_EXACT_DRAWS if model_of(self.link).size <= _LARGE else _EXACT_DRAWS // 2)
            )
            exact, quick = (
                self._in_draws(typical, anchor_draws, way, workers).mean(axis=0)[0] for way in (False, True)
            )
            with np.errstate(invalid="ignore", divide="ignore"):
                correction = np.append(
                    np.log(exact[:_RATES] / quick[:_RATES]), exact[_RATES:] - quick[_RATES:]
                )
            self.correction = np.nan_to_num(correction, nan=0, posinf=0, neginf=0)
        rates = mean.values[:, :_RATES] * np.exp(self.correction[:_RATES])
        return mean._replace(values=np.hstack([rates, mean.values[:, _RATES:] + self.correction[_RATES:]]))

    def notes(self, mean: Mean) -> list[str]:
        notes = []
        if self.rough:
            notes.append(ROUGH_RATE)
        if np.isposinf(mean.values).any():
            notes.append("Some paths cannot be told apart or placed, so their bound is infinite.")
        if self.draws is None and 2 * mean.error > _UNCERTAIN:
            notes.append(f"The means are uncertain by {2 * mean.error:.1%} after {mean.draws} draws.")
        return notes

    def _can_fold(self, frames: Sequence[PilotFrame], first: Draw) -> bool:
        cut = symbol_cut(self.link)
        if cut is None or not can_fold(self.link, self._paths(first).coords):
            return False
        return not any(cut.couples(moments_of(model_of(self.link), frame)) for frame in frames)

    def _paths(self, draw: Draw) -> PathSet:
        return PathSet.drawn(model_of(self.link), draw, np.array([10 ** (self.reach.snr_db / 10)]))

    def _in_draws(self, frames: Sequence[PilotFrame], draw: Draw, folded: bool, workers: int) -> Array:
        """Return `figures` for all of `draw`, in tasks whose size does not depend on the workers."""
        parts = batches(len(draw.gains), model_of(self.link).size, _TASK_VALUES)
        tasks = [partial(self.figures, frames, draw.part(part), folded) for part in parts]
        figures, rough = zip(*gathered(tasks, workers, "draws"), strict=True)
        self.rough |= any(rough)
        return np.concatenate(figures)

    def figures(self, frames: Sequence[PilotFrame], draw: Draw, folded: bool) -> tuple[Array, bool]:
        """Return the rates and the log bounds, (draws, frames, columns), and whether any rate is rough.

        For unknown and then for known data, the bounds are the two overall ones and then `MeanFigures.stds`.
        """
        random = self.reach.sampler.random
        # Whatever is sampled gets other random numbers in each draw, so that its errors average out.
        seed = (
            zlib.crc32(draw.places.tobytes() + draw.gains.tobytes(), self.seed % 2**32)
            if random
            else self.seed
        )
        variances, rates, rough = frame_figures(
            self.link,
            frames,
            self._paths(draw),
            self.decoding,
            bounds=self.bounds,
            rates=self.has_rates,
            three_digits=random,
            folded=folded,
            seed=seed,
        )
        if not self.bounds:
            return rates, rough
        by_path = variances.swapaxes(3, 4)
        over_paths = by_path.sum(axis=4) / np.maximum(np.count_nonzero(by_path, axis=4), 1)
        counted = self.weights > 0
        in_cells = by_path[..., counted, :] / np.square(self.cells)[counted, None]
        with np.errstate(divide="ignore"):
            overall = np.log(in_cells.mean(axis=4) @ self.weights[counted])
            geometric = np.log(in_cells).mean(axis=4) @ self.weights[counted]
            of_coordinates = np.log(np.concatenate([over_paths[..., None], by_path], axis=4))
        logs = np.concatenate(
            [overall[..., None], geometric[..., None], of_coordinates.reshape(*overall.shape, -1)], axis=3
        )
        return np.concatenate([rates, logs.reshape(*rates.shape[:2], -1) / 2], axis=2), rough
