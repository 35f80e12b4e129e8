"""One block of trials of one link: the unit of work, and of checkpointing."""

import warnings
from collections.abc import Iterator, Mapping

import attrs
import numpy as np

from bounds._core import position_variances
from estimators import Estimate, Estimator, UnsuitableLinkError
from scenarios._study.pairing import Score, score
from scenarios._study.scenes import Scene, draw_scene, turn_gains
from waveforms import Link, SymbolSource
from waveforms._core import COORDINATES, Array, LinkModel, batches, checks, complex_normal, model_of

_SCENE, _PHASE, _SYMBOLS, _NOISE = range(4)
_FIRST_BLOCKS, _LONGEST_BLOCK, _BLOCK_SYMBOLS = (50, 50, 100, 300, 500), 1000, 2**18


def block_spans(trials: int, frame_size: int) -> Iterator[tuple[int, int]]:
    """The first trial and length of each block.

    The cuts depend on nothing but the frame size, so neither workers nor a later, larger `trials`
    move them. They fall on round numbers, so that a round count leaves no partial block to redo.
    Changing them changes every seed's draws, and orphans stored checkpoints.
    """
    longest = max(
        n
        for n in (1, 2, 5, 10, 25, 50, 100, 250, 500, _LONGEST_BLOCK)
        if n == 1 or n * frame_size <= _BLOCK_SYMBOLS
    )
    start, ladder = 0, iter(_FIRST_BLOCKS)
    while start < trials:
        length = min(next(ladder, longest), longest)
        yield start, min(length, trials - start)
        start += length


@attrs.frozen(eq=False)
class Block:
    """`Score` arrays over (estimator, SNR, trial), and each trial's CRB at an SNR of 1, (trial, K, 2)."""

    errors: Array
    converged: Array
    false_alarm: Array
    variances: Array
    detecting: Array
    notes: tuple[str, ...]


@attrs.frozen(eq=False)
class Job:
    """Everything that decides the trials of one link."""

    link: Link
    source: SymbolSource
    estimators: Mapping[str, Estimator]
    scene: Scene
    snr_db: tuple[float, ...]
    gain_phase: str
    seed: int

    def _rng(self, start: int, stream: int) -> np.random.Generator:
        """Streams know nothing of the link, so that all links get the same draws."""
        return np.random.Generator(
            np.random.PCG64(np.random.SeedSequence(self.seed, spawn_key=(start, stream)))
        )

    def targets(self, start: int, trials: int) -> tuple[Array, Array]:
        """The places (trials or 1, K, 2) and gains (trials, K) of a block."""
        places, gains = draw_scene(self.scene, self._rng(start, _SCENE), trials)
        return places, turn_gains(gains, self.gain_phase, self._rng(start, _PHASE), trials)

    def run(self, start: int, trials: int) -> Block:
        """Draw, send, estimate and bound. Every SNR scales the same noise."""
        model = model_of(self.link)
        places, gains = self.targets(start, trials)
        sent = self.link.waveform.random_symbols(self._rng(start, _SYMBOLS), trials, self.source)
        echo, bounds = _echo_and_bounds(model, sent, model.position(places), gains)
        noise = complex_normal(self._rng(start, _NOISE), sent.shape)
        strength = np.abs(gains[:, :1]) if gains.size else np.ones((1, 1))
        truth, cell = np.broadcast_to(places, bounds.shape), np.array(self.link.resolution)
        scores: list[list[Score]] = [[] for _ in self.estimators]
        detecting, notes = np.zeros(len(self.estimators), bool), dict[str, None]()
        for snr_db in self.snr_db:
            level = strength * 10 ** (-snr_db / 20)
            for k, (name, estimator) in enumerate(self.estimators.items()):
                with warnings.catch_warnings(record=True) as caught:
                    warnings.simplefilter("always")
                    found = self._estimate(name, estimator, noise * level + echo, sent, level)
                notes.update({f"{name}: {each.message}": None for each in caught})
                detecting[k] = found.detected is not None
                scores[k].append(score(found, truth, cell))
        errors, converged, false_alarm = (
            np.array([[each[i] for each in row] for row in scores]) for i in range(3)
        )
        return Block(errors, converged, false_alarm, bounds, detecting, tuple(notes)[:20])

    def _estimate(self, name: str, estimator: Estimator, heard: Array, sent: Array, level: Array) -> Estimate:
        noise_power = float(level[0, 0] ** 2)
        tuned = estimator.with_noise_power(noise_power)
        if tuned is not estimator and np.ptp(level) > 1e-9 * level[0, 0]:
            raise ValueError(
                f"estimators[{name!r}] takes a known noise power, but that follows the first target's "
                "|gain|, which changes between trials; fix that magnitude, or estimate the noise."
            )
        found = tuned.estimate(self.link, heard, sent.copy())
        if not isinstance(found, Estimate):
            raise TypeError(f"estimators[{name!r}] returned {checks.show(found)}; return an Estimate.")
        if np.shape(found.delay)[:1] != (len(sent),) or np.ndim(found.delay) > 2:
            raise ValueError(
                f"estimators[{name!r}] returned shape {np.shape(found.delay)} for {len(sent)} frames; "
                "return one value a frame, with a last axis for several targets."
            )
        return found

    def rehearse(self) -> tuple["Job", dict[str, str]]:
        """Run one trial, so that a mistake shows at once. Returns the job less the estimators that
        do not suit the link, and their reasons."""
        unsuited = {}
        for name, estimator in self.estimators.items():
            try:
                attrs.evolve(self, estimators={name: estimator}, snr_db=self.snr_db[-1:]).run(0, 1)
            except UnsuitableLinkError as error:
                unsuited[name] = str(error)
        kept = {name: each for name, each in self.estimators.items() if name not in unsuited}
        return attrs.evolve(self, estimators=kept), unsuited


def _echo_and_bounds(model: LinkModel, sent: Array, positions: Array, gains: Array) -> tuple[Array, Array]:
    """The noise-free frames, and each frame's `position_variances`, both from one Jacobian."""
    trials, count = gains.shape
    if not count:
        return np.zeros_like(sent), np.empty((trials, 0, len(COORDINATES)))
    echo, grams = np.empty_like(sent), []
    for part in batches(trials, model.size * count, 2**16):
        echoes = model.echoes(sent[part])
        total, inner = echoes.sum_and_gram(positions if len(positions) == 1 else positions[part], gains[part])
        echo[part] = echoes.restore(total)
        grams.append(inner)
    return echo, position_variances(model, np.concatenate(grams), positions, gains)
