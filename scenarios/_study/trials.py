"""The trials of one link: draw, send, estimate and bound."""

import warnings
from collections.abc import Mapping

import attrs
import numpy as np

from bounds._core import position_variances
from estimators import Estimator
from estimators._core import Curve
from scenarios._study.blocks import Block
from scenarios._study.channel_error import channel_errors
from scenarios._study.estimating import estimate_all
from scenarios._study.pairing import Score, score
from scenarios._study.scenes import Draw, Scenery
from waveforms import Link, PilotFrame, SymbolSource
from waveforms._core import Array, LinkModel, SearchWindow, batches, complex_normal, model_of, tracked

MAX_NOTES = 20
_SCENE, _PHASE, _SYMBOLS, _NOISE, _FADING, _PROBES = range(6)

Known = tuple[str, ...]
"""The names of the coordinates that need no estimating."""


def window_of(estimator: Estimator) -> SearchWindow | None:
    """The window that an estimator searches, if it tells."""
    window = getattr(estimator, "window", None)
    return window if isinstance(window, SearchWindow) else None


@attrs.frozen(eq=False)
class Job:
    """Everything that decides the trials of one link."""

    link: Link
    source: SymbolSource
    estimators: Mapping[str, Estimator]
    scenery: Scenery
    snr_db: tuple[float, ...]
    seed: int
    data: str

    def _rng(self, start: int, stream: int) -> np.random.Generator:
        """Streams know nothing of the link, so that all links get the same draws."""
        return np.random.Generator(
            np.random.PCG64(np.random.SeedSequence(self.seed, spawn_key=(start, stream)))
        )

    def known(self, estimator: Estimator) -> Known:
        """The coordinates in which the estimator's window has no width."""
        sides = {name: getattr(window_of(estimator), name, None) for name in model_of(self.link).names}
        return tuple(name for name, side in sides.items() if side is not None and side[0] == side[1])

    @property
    def knowns(self) -> list[Known]:
        """The distinct values of `known`. Each has its own bounds."""
        return list(dict.fromkeys(map(self.known, self.estimators.values())))

    def steady(self, start: int, trials: int) -> Draw:
        """The targets of a block before any fluctuation."""
        places, gains = self.scenery.stated(self._rng(start, _SCENE), trials, model_of(self.link).names)
        turns = self._rng(start, _PHASE).random((trials, self.scenery.turn_count(gains.shape[1])))
        return self.scenery.turned(places, gains, turns)

    def targets(self, start: int, trials: int) -> Draw:
        """The targets of a block."""
        return self.scenery.fluctuated(self.steady(start, trials), self._rng(start, _FADING))

    def run(self, start: int, trials: int) -> Block:
        """One block. Every SNR scales the same noise."""
        model, draw = model_of(self.link), self.targets(start, trials)
        curve, grams = self._send(model, draw, start)
        scores, channels, widest, notes = list[list[Score]](), list[Array](), [], dict[str, None]()
        for name, estimator in tracked(self.estimators.items(), "estimator"):
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always")
                told = estimator if self.data == "known" else estimator.with_frame(self.source)
                found = estimate_all(name, told, self.link, curve)
            notes.update({f"{name}: {each.message}": None for each in caught})
            scores.append([score(each, draw.places, model, window_of(estimator)) for each in found])
            widest.append(max(found, key=lambda each: each.claimed.shape[1]))
            channels.append(
                np.full(len(found), np.nan)
                if self.data == "known"
                else channel_errors(model, draw, found, self._rng(start, _PROBES))
            )
        errors, hit, converged, false_alarm, edges = (
            np.array([[getattr(each, field) for each in row] for row in scores]) for field in Score._fields
        )
        return Block(
            errors=errors,
            hit=hit,
            converged=converged,
            false_alarm=false_alarm,
            edges=edges,
            channel_errors=np.array(channels),
            variances=variances(model, grams, draw, self.knowns),
            slots=np.array([each.claimed.shape[1] for each in widest]),
            detecting=np.array([each.detecting for each in widest]),
            notes=tuple(notes)[:MAX_NOTES],
        )

    def _send(self, model: LinkModel, draw: Draw, start: int) -> tuple[Curve, Array]:
        """What the estimators get, and each frame's Gram matrix.

        Antennas are drawn one after another, so that the first has what a link without arrays has.
        """
        waveform, (trials, count) = self.link.waveform, draw.gains.shape
        size = waveform.frame_size
        sent = model.random_symbols(self._rng(start, _SYMBOLS), trials, self.source)
        noise = complex_normal(self._rng(start, _NOISE), (trials, model.size))
        sent, noise = (
            each.reshape(-1, trials, size).swapaxes(0, 1).reshape(trials, -1) for each in (sent, noise)
        )
        echo, grams, positions = np.zeros_like(noise), [], model.position(draw.places)
        for part in tracked(batches(trials, model.size * count, 2**16), "echo") if count else ():
            echoes, where = model.echoes(sent[part]), positions if len(positions) == 1 else positions[part]
            total, inner = echoes.sum_and_gram(where, draw.gains[part])
            echo[part] = echoes.restore(total)
            grams.append(inner)
        if self.data == "unknown":
            sent = np.tile(pilots_of(self.link, self.source), (trials, model.sent_size // size))
        levels = np.array([draw.reference * 10 ** (-snr_db / 20) for snr_db in self.snr_db])
        curve = Curve(
            model.as_received(echo),
            model.as_received(noise),
            levels,
            model.as_sent(sent),
            gains=self.data == "unknown",
            probe=start == 0,
        )
        return curve, np.concatenate(grams) if count else np.empty(0)


def variances(model: LinkModel, grams: Array, draw: Draw, knowns: list[Known]) -> Array:
    """The known-data CRB at 0 dB in each of the scenes `draw`, (knowns, scenes, K, D)."""
    if not draw.gains.size:
        return np.empty((len(knowns), len(draw.gains), *draw.places.shape[1:]))
    positions, noise = model.position(draw.places), (draw.reference / np.abs(draw.gains[:, 0])) ** 2
    each = [position_variances(model, grams, positions, draw.gains, known) for known in knowns]
    return np.array(each) * noise[:, None, None]


def pilots_of(link: Link, source: SymbolSource) -> Array:
    """What a receiver knows of every frame from `source`, flat: its mean, or nothing if it states none."""
    shape = link.waveform.n_symbols, link.waveform.n_subcarriers
    moments = source.moments(shape)
    if isinstance(source, PilotFrame):  # it has pilots even if its data state no moments
        return source.pilots
    return np.broadcast_to(0 if moments is None else moments[0], shape).astype(complex).ravel()
