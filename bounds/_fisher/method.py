"""Exact or sampled: how a bound or a rate with unknown data is computed, and the limits of either way.

The exact way decomposes each of the frame's blocks, at a cost of their side cubed. The sampled way needs
only products with the channel, and averages over random probes.
"""

import warnings
from collections.abc import Callable
from typing import Any, NamedTuple, Self, TypeVar

import numpy as np
from scipy.special import stdtrit

from bounds._fisher.blocks import MAX_STORED, BlockOperator, Blocks, Moments, PathSet, by_symbol
from waveforms import Link
from waveforms._core import Array, DataOperator, SlowConvergenceError, Solvers, checks, model_of, tracked

MAX_BLOCK = 2048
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
    def of(cls, link: Link, moments: Moments, scene: PathSet) -> Self:
        """What is too large for both ways is refused."""
        if scene.highest_db > MAX_SNR_DB:
            raise checks.SizeLimitError(
                f"snr_db puts the strongest target at {scene.highest_db:.4g} dB, past the limit of "
                f"{MAX_SNR_DB} dB for rates and unknown data, where rounding would show; pass a lower SNR."
            )
        model, rows, parts = model_of(link), link.waveform.n_symbols, None
        try:
            # No cut does better than this, and looking for one in a huge frame takes long.
            _work(scene, model.size // rows, model.sent_size // rows, np.count_nonzero(moments.power) // rows)
            blocks = parts = by_symbol(link, moments, scene)
            if blocks is None or (blocks.spread is not None and blocks.spread.couples):
                blocks = Blocks.whole(model, moments, scene)
            data, groups = np.count_nonzero(blocks.moments.power, axis=1).max(), len(list(blocks.groups()))
            work = _work(scene, blocks.model.size, blocks.model.sent_size, data, groups, len(blocks.mixes))
            solvers = Solvers.choose(model, dense_fits=True, dense_is_quick=work <= QUICK)
            if not solvers.iterative or _held(link, scene) > MAX_SAMPLED:
                return cls(blocks, None, work)
        except checks.SizeLimitError:
            if not Solvers.choose(model, dense_fits=False, dense_is_quick=False).iterative:
                if parts is None or parts.spread is None:
                    raise
                return cls(None, BlockOperator(model, moments.power[0], parts), np.inf)
            what, remedy = f"{_BOTH} parameters × values of a frame", "use fewer targets, or a smaller frame"
            checks.size_limit(what, _held(link, scene), MAX_SAMPLED, remedy)
            blocks, work = None, np.inf
        return cls(blocks, DataOperator(model, scene.coords, scene.relative, moments.power[0]), work)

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


def _held(link: Link, scene: PathSet) -> int:
    model = model_of(link)
    return (scene.coords.size + 2 * len(scene.coords)) * max(model.size, model.sent_size)


def _work(scene: PathSet, size: int, sent: int, data: Any, groups: int = 1, blocks: int = 1) -> float:
    """That of `blocks`, of which `groups` differ. Each takes `sent` symbols, `data` among them, to `size`."""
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
