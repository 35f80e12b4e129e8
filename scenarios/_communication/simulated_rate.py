"""The rate that an LMMSE receiver gets with the channel that an estimator found."""

from collections.abc import Iterator

import attrs
import numpy as np
from scipy.special import digamma

from bounds._core import Receiver
from scenarios._study.blocks import Field, Tally
from scenarios._study.trials import FRESH, Job, Score, Trials
from waveforms import Constellation
from waveforms._core import (
    Array,
    DataOperator,
    Factored,
    Iterative,
    Solvers,
    complex_normal,
    model_of,
    power,
    signal_path,
    simulate,
)

_FACTORED = 512  # symbols: up to here, matrices are quicker than conjugate gradients


@attrs.frozen
class SimulatedRate(Score):
    """What the data carry at each symbol's SINR, 1/MSE − 1, in bits per sample.

    The rate is that of the `alphabet`, or of Gaussian data if that is None.

    After each trial, further frames of Gaussian data pass the true channel, and are equalised with the
    estimated one. In a fixed scene each symbol's MSE is its mean over all trials. In a random one the rate is
    the mean of the trials' own. The further frames meet the trial's own phase noise, which is part of the
    channel that was estimated.
    """

    alphabet: Constellation | None = None

    @property
    def identifies_trials(self) -> bool:
        return self.alphabet is not None

    def fields(self, job: Job) -> dict[str, Field]:
        curves = len(job.estimators), len(job.snr_db)
        return {"bits": Field(curves), "symbol_errors": Field((*curves, model_of(job.link).sent_size))}

    def measure(self, job: Job, trials: Trials) -> dict[str, Array]:
        model, believed, rng = model_of(job.link), model_of(job.assumed), job.rng(trials.start, FRESH)
        pilots, powers = model.streams.moments(job.source) or (np.zeros(0), np.zeros(0))
        bits, total = (np.zeros(each.sized(0)) for each in self.fields(job).values())
        used, count = powers > 0, int(np.clip(4096 // model.sent_size, 4, 32))
        for t, (data, received) in enumerate(_further_frames(job, trials, rng, pilots, powers, count)):
            for e, s in np.ndindex(bits.shape):
                found, level = list(trials.found.values())[e][s], trials.levels[s, t]
                if found.gains is None:
                    bits[e, s] = total[e, s] = np.nan
                    continue
                where, own = found.paths(believed)
                operator = DataOperator(believed, where[t], own[t], powers)
                left = believed.basis.project(received[s]) - operator.forward(pilots[None], operator.weights)
                errors = np.minimum(
                    power(data[:, used] - _equalised(operator, left, level**2)).mean(axis=0), 1e6
                )
                total[e, s, used] += errors
                # The logarithm of a mean of so few Gaussian powers is too low, by a known amount.
                unbiased = errors * count / np.exp(digamma(count))
                nats = -np.log(unbiased).sum() - self._shortfall(unbiased)
                bits[e, s] += max(nats, 0) / np.log(2)
        return {"bits": bits, "symbol_errors": total}

    def columns(self, job: Job, tally: Tally) -> dict[str, Array]:
        if job.sampler.random:
            bits = tally["bits"] / tally.trials
        else:
            totals = tally["symbol_errors"]
            errors = np.where(totals == 0, 1, np.minimum(totals / tally.trials, 1))
            bits = (-np.log(errors).sum(axis=2) - self._shortfall(np.nan_to_num(errors, nan=1))) / np.log(2)
        return {"simulated_rate": bits / job.link.waveform.n_samples}

    def _shortfall(self, errors: Array) -> Array:
        """Return the nats by which the alphabet falls short of Gaussian data, summed over the last axis."""
        sinr = np.maximum(1 / np.maximum(errors, 1e-300) - 1, 0)
        return np.log1p(sinr).sum(axis=-1) - Receiver("lmmse", self.alphabet, real=False).nats(sinr)


def _further_frames(
    job: Job, trials: Trials, rng: np.random.Generator, pilots: Array, powers: Array, count: int
) -> Iterator[tuple[Array, Array]]:
    """Yield each trial's `count` frames of data, and what is received of them: (SNRs, count, size)."""
    path, draw = signal_path(job.link), trials.draw
    if not any(stage.random for stage in path.impairments):
        for (places, gains, _), levels in zip(draw.each(), trials.levels.T, strict=True):
            data = complex_normal(rng, (count, len(powers))) * (powers > 0)
            coords = path.model.units.to_working(places)[None]
            reception = simulate(path, pilots + data * powers**0.5, coords, gains[None], rng)
            yield data, np.array([reception.received(level) for level in levels])
        return
    # Random impairments repeat only for a whole block, so send one frame of each trial at a time.
    data = complex_normal(rng, (count, len(draw.gains), len(powers))) * (powers > 0)
    coords, received = path.model.units.to_working(draw.places), []
    for symbols in pilots + data * powers**0.5:
        reception = simulate(path, symbols, coords, draw.gains, rng, seeds=trials.reception.seeds)
        received.append([reception.received(levels) for levels in trials.levels])
    yield from zip(data.swapaxes(0, 1), np.array(received).swapaxes(0, 2), strict=True)


def _equalised(operator: DataOperator, vectors: Array, noise: float) -> Array:
    """The LMMSE estimates of the data symbols."""
    used = operator.used
    if Solvers.choose(operator.model, dense_fits=True, dense_is_quick=len(used) <= _FACTORED).iterative:
        return Iterative(operator, noise).split(vectors[None])[0][0][:, used]
    columns = operator.apply(np.eye(len(used), dtype=complex)[used])
    return Factored(columns[None], noise).split(vectors[None])[0][0]
