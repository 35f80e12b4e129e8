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

MAX_BLOCK = 2048
MAX_STORED = 2**28
MAX_WORK = 2**42
MAX_SAMPLED = 2**24
MAX_SNR_DB = 120
MAX_PROBES = 1024
QUICK = 2**32  # multiplications: a second or two
_TARGET = 0.01  # the relative error that 99% of sampled results stay under
_BOTH = "For rates and unknown data,"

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
            what = f"{_BOTH} parameters × values of a frame"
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
        """`sampled` is given a budget of products. If that runs out, the `exact` way is the quicker."""
        blocks, operator = self.blocks, self.operator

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
    what = f"{_BOTH} the number of symbols that this link mixes"
    checks.size_limit(what, sent, MAX_BLOCK, f"use a smaller frame, {remedy}")
    stored = (scene.coords.size + len(scene.coords)) * size * int(data)
    what = f"{_BOTH} targets × (1 + coordinates) × values received × data symbols of a block"
    checks.size_limit(what, stored, MAX_STORED, f"use fewer targets or elements, {remedy}")
    work = stored * (int(data) * groups + 128 * blocks)
    checks.size_limit(
        f"{_BOTH} the number of multiplications", work, MAX_WORK, f"use fewer symbols, {remedy}"
    )
    return work


def probe_until_settled(
    probe: Callable[[float], Array], error: Callable[[Array], float], least: int, budget: float
) -> Array:
    """Results of `probe` on a first axis: at `least` so many, and enough for their relative standard `error`.

    `probe` is told its share of the `budget`, and raises `SlowConvergenceError` if that is too little.
    """
    found, wanted = list[Array](), least
    while True:
        found += [probe(budget / wanted) for _ in tracked(range(wanted - len(found)), "probe")]
        excess = stdtrit(wanted - 1, 0.995) * (reached := error(np.array(found))) / _TARGET
        if excess <= 1:
            return np.array(found)
        if wanted == MAX_PROBES:
            if np.isfinite(budget):
                raise SlowConvergenceError("The probes do not settle.")
            warnings.warn(
                f"After {wanted} random probes the standard error is still {reached:.1%}: the targets are "
                "close, or the frame says little.",
                stacklevel=2,
            )
            return np.array(found)
        wanted = int(min(wanted * max((3 * reached / _TARGET) ** 2, 1.5), MAX_PROBES))
