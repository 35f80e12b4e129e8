"""Exact or sampled: how a bound or a rate with unknown data is computed, and the limits of either way.

The exact way factorises each of the frame's blocks, at a cost of their side cubed. The sampled way needs
only products with the channel, and averages over random probes.
"""

import warnings
from collections.abc import Callable
from typing import Any, NamedTuple, Self, TypeVar

import numpy as np
from scipy.special import stdtrit

from bounds._fisher.blocks import BlockOperator, Blocks, Channels
from bounds._fisher.paths import Moments, PathSet
from bounds._fisher.symbol_cut import symbol_cut
from waveforms._core import Array, DataOperator, SlowConvergenceError, Solvers, checks, tracked

MAX_BLOCK = 2048  # symbols in a block that the exact way factorises
MAX_STORED = 2**28  # values in the Jacobians of one block
MAX_WORK = 2**42  # multiplications of the exact way
MAX_SAMPLED = 2**24  # parameters × values of a frame, in the sampled way
MAX_SNR_DB = 120  # above this, rounding would show in the results
MAX_PROBES = 1024
QUICK = 2**32  # multiplications: a second or two
_TARGET = 0.01  # the relative error that 99% of sampled results stay under
_LIMIT_PREFIX = "For rates and unknown data,"

T = TypeVar("T")


class Method(NamedTuple):
    """The `blocks` of the exact way and the `operator` of the sampled one, as far as each is worth trying.

    `work` is about the multiplications that the exact way takes; infinite if there is none.
    """

    blocks: Blocks | None
    operator: DataOperator | None
    work: float

    @classmethod
    def of(cls, channels: Channels, frame: Moments) -> Self:
        """Choose for one `frame`, and refuse what is too large for both ways.

        Only a batch of one scene can be sampled. `Channels.batches` gives larger ones for small frames alone.
        """
        model = channels.model
        scene = channels.paths.take(0)
        if (highest_db := channels.paths.highest_db) > MAX_SNR_DB:
            raise checks.SizeLimitError(
                f"snr_db puts the strongest target at {highest_db:.4g} dB, past the limit of "
                f"{MAX_SNR_DB} dB for rates and unknown data, where rounding would show; pass a lower SNR."
            )
        if channels.folded:
            return cls(Blocks(channels, frame, symbol_cut(channels.link)), None, 0)

        n_symbols = model.waveform.n_symbols
        sampled_values = (scene.coords.size + 2 * len(scene.coords)) * max(model.size, model.sent_size)
        cut = None
        try:
            # No cut does better than this, and looking for one in a huge frame takes long.
            n_data = np.count_nonzero(frame.power) // n_symbols
            _work(scene, model.size // n_symbols, model.sent_size // n_symbols, n_data)
            if channels.mixes is not None:
                cut = symbol_cut(channels.link)
            blocks = Blocks(channels, frame, None if cut is None or cut.couples(frame) else cut)
            sizes = blocks.model.size, blocks.model.sent_size, len(blocks.columns)
            work = _work(scene, *sizes, len(blocks.groups), len(blocks.moments.power))
        except checks.SizeLimitError:
            if not Solvers.choose(model, dense_fits=False, dense_is_quick=False).iterative:
                if cut is None or cut.spread is None or channels.mixes is None:
                    raise
                return cls(None, BlockOperator(channels, frame.power[0], cut, channels.mixes), np.inf)
            what = f"{_LIMIT_PREFIX} parameters × values of a frame"
            checks.size_limit(what, sampled_values, MAX_SAMPLED, "use fewer targets, or a smaller frame")
            return cls.sampled(channels, frame)

        solvers = Solvers.choose(model, dense_fits=True, dense_is_quick=work <= QUICK)
        if not solvers.iterative or sampled_values > MAX_SAMPLED or len(channels.paths.gains) > 1:
            return cls(blocks, None, work)
        return cls(blocks, cls.sampled(channels, frame).operator, work)

    @classmethod
    def sampled(cls, channels: Channels, frame: Moments) -> Self:
        """Return the sampled way alone, for the one scene of `channels`."""
        scene = channels.paths.take(0)
        return cls(None, DataOperator(channels.model, scene.coords, scene.relative, frame.power[0]), np.inf)

    def run(self, exact: Callable[[Blocks], T], sampled: Callable[[DataOperator, float], T]) -> T:
        """Return the result of `sampled` or of `exact`.

        `sampled` gets a budget of products that costs as much as `exact`, which takes over if that runs out.
        """
        blocks = self.blocks
        operator = self.operator

        def by_matrices() -> T:
            assert blocks is not None
            return exact(blocks)

        def by_probes() -> T:
            assert operator is not None
            return sampled(operator, self.work / operator.cost)

        return Solvers(blocks is not None, operator is not None).run(by_matrices, by_probes)


def _work(scene: PathSet, size: int, sent: int, data: Any, groups: int = 1, blocks: int = 1) -> float:
    """Return about how many multiplications the exact way takes, and refuse what is past its limits.

    The frame has so many `blocks`, in so many `groups`. Each takes `sent` symbols, of which `data` are
    unknown, to `size` values received.
    """
    remedy = "or the cyclic or the band-limited channel, with an adjoint for a LinearWaveform of your own"
    what = f"{_LIMIT_PREFIX} the number of symbols that this link mixes"
    checks.size_limit(what, sent, MAX_BLOCK, f"use a smaller frame, {remedy}")
    stored = (scene.coords.size + len(scene.coords)) * size * int(data)
    what = f"{_LIMIT_PREFIX} targets × (1 + coordinates) × values received × data symbols of a block"
    checks.size_limit(what, stored, MAX_STORED, f"use fewer targets or elements, {remedy}")
    work = stored * (int(data) * groups + 128 * blocks)
    checks.size_limit(
        f"{_LIMIT_PREFIX} the number of multiplications", work, MAX_WORK, f"use fewer symbols, {remedy}"
    )
    return work


def probe_until_settled(
    probe: Callable[[float], Array], error: Callable[[Array], float], min_probes: int, budget: float
) -> Array:
    """Draw random probes until the 99% confidence interval of the result, by Student's t, is within 1%.

    Parameters
    ----------
    probe : callable
        Takes its share of the `budget` and returns one sample. It raises `SlowConvergenceError` if that share
        is too small.
    error : callable
        Takes all the samples so far and returns the relative standard error of the result.
    min_probes : int
        The number of probes in the first round.
    budget : float
        The number of products for all the probes. It is infinite if there is no exact way to fall back on.

    Returns
    -------
    ndarray, shape (probes, ...)
        The samples.
    """
    samples: list[Array] = []
    n_probes = min_probes
    while True:
        for _ in tracked(range(n_probes - len(samples)), "probe"):
            samples.append(probe(budget / n_probes))
        standard_error = error(np.array(samples))
        half_width = stdtrit(n_probes - 1, 0.995) * standard_error
        if half_width / _TARGET <= 1:
            return np.array(samples)
        if n_probes == MAX_PROBES:
            if np.isfinite(budget):
                raise SlowConvergenceError("The probes do not settle.")
            warnings.warn(
                f"After {n_probes} random probes the standard error is still {standard_error:.1%}: the "
                "targets are close, or the frame gives little information.",
                stacklevel=2,
            )
            return np.array(samples)
        # The error falls as 1/√probes. Aim for a third of the target, and add at least half as many again.
        growth = max((3 * standard_error / _TARGET) ** 2, 1.5)
        n_probes = int(min(n_probes * growth, MAX_PROBES))
