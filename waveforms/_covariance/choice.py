"""The one rule for solving with a covariance by matrices, or by conjugate gradients."""

from collections.abc import Callable
from typing import NamedTuple, Self, TypeVar

from waveforms._covariance.solvers import SlowConvergenceError
from waveforms._link.model import LinkModel

T = TypeVar("T")


class Solvers(NamedTuple):
    """The solvers that are worth trying. If neither is, the problem is too large and must be refused."""

    dense: bool
    iterative: bool

    @classmethod
    def choose(cls, model: LinkModel, *, dense_fits: bool, dense_is_quick: bool) -> Self:
        """Choose for a problem on the link `model`, whose matrices the caller has estimated in size and time.

        Matrices are exact, so they are used wherever they are quick. Conjugate gradients need only products
        with the channel and its adjoint, which not every link has.
        """
        if dense_fits and dense_is_quick:
            return cls(dense=True, iterative=False)
        return cls(dense=dense_fits, iterative=model.has_adjoint)

    def run(self, dense: Callable[[], T], iterative: Callable[[], T]) -> T:
        """Return `iterative()` if that was chosen, and `dense()` if it was not or it converges too slowly."""
        if self.iterative:
            try:
                return iterative()
            except SlowConvergenceError:
                if not self.dense:
                    raise
        return dense()
