"""An echo as a chain of factors, and the product rule.

The echo is a = F_n ⋯ F_1·x. Its derivative in a coordinate is a sum with one *term* for each factor that
reads the coordinate: the same product, with that factor replaced by its derivative. `Chain.terms` lists the
echo itself and all such terms, and `Chain.sums` says which of them add up to each row of the Jacobian.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import attrs
import numpy as np

from waveforms._arrays import Array, gram
from waveforms._link.coordinates import Coordinate
from waveforms._link.factor import UNWEIGHTED, At, Factor, Mixing
from waveforms._link.propagation import Propagation


class Term(NamedTuple):
    """The chain with `factor` differentiated in the coordinate `name`. Both are None for the echo itself."""

    factor: Factor | None
    name: str | None


@attrs.frozen(eq=False, slots=False)
class Chain:
    """The factors of one link's echo.

    Attributes
    ----------
    transmit : Mixing
        From the streams to the one signal that reaches the target.
    propagation : Propagation
        Delay, Doppler and any stretch.
    further : tuple of Factor
        What else acts on that signal before it reaches the receiver.
    receive : Mixing
        From that signal to the elements.
    n_streams : int
        The number of streams that are sent.
    squints : bool
        Whether each element has its own delay. The channel then comes first, as `squint.py` describes.
    """

    transmit: Mixing
    propagation: Propagation
    further: tuple[Factor, ...]
    receive: Mixing
    n_streams: int
    squints: bool = False

    @cached_property
    def coordinates(self) -> tuple[Coordinate, ...]:
        """Every coordinate once: delay, Doppler, those of the arrays, and then the rest."""
        delay, doppler, *rest = self.propagation.coordinates
        listed = [delay, doppler, *self.receive.coordinates, *self.transmit.coordinates, *rest]
        listed += [coordinate for factor in self.further for coordinate in factor.coordinates]
        return tuple({coordinate.name: coordinate for coordinate in listed}.values())

    @cached_property
    def factors(self) -> tuple[Factor, ...]:
        """The factors in the order in which they are applied.

        With one stream the transmit factor is a scalar, so it can wait until after the channel. The
        channel's input is then the same for every target, and is prepared only once.
        """
        if self.n_streams > 1 and not self.squints:
            return (self.transmit, self.propagation, *self.further, self.receive)
        return (self.propagation, self.transmit, *self.further, self.receive)

    @cached_property
    def terms(self) -> list[Term]:
        """The echo, and then one term for each coordinate of each of the `factors`."""
        derivatives = [
            Term(factor, coordinate.name) for factor in self.factors for coordinate in factor.coordinates
        ]
        return [Term(None, None), *derivatives]

    @cached_property
    def sums(self) -> Array:
        """The product rule: ones and zeros, shaped (1 + coordinates, terms), with Jacobian = sums @ terms."""
        rows = [None, *(coordinate.name for coordinate in self.coordinates)]
        return np.array([[term.name == row for term in self.terms] for row in rows], float)

    def at(self, values: Sequence[Array] | Array) -> At:
        """Name `values`, which hold one array for each coordinate."""
        return {coordinate.name: value for coordinate, value in zip(self.coordinates, values, strict=True)}

    def rows_in(self, *factors: Factor) -> Array:
        """Say which row of a part of the chain each term contains.

        The rows of the part are the product of `factors`, and then its own terms in order. The result is
        shaped (terms,), and is 0 for a term that differentiates another part.
        """
        inside = np.array([term.factor in factors for term in self.terms])
        return np.cumsum(inside) * inside

    @cached_property
    def space_rows(self) -> Array:
        """The row of the receive array that each term contains, as `rows_in` gives it."""
        return self.rows_in(self.receive)

    @cached_property
    def time_rows(self) -> Array:
        """The same as `space_rows`, for all the factors that come before the receive array."""
        return self.rows_in(*self.factors[:-1])

    def gram(
        self, parts: Sequence[tuple[Array, Array]], n_targets: int, summed: tuple[int, ...] = ()
    ) -> Array:
        """Return JᴴJ of the targets' Jacobians, for terms that are Kronecker products of `parts`.

        Each part is its own Gram matrix (..., K·rows, K·rows), and its `rows_in`. The result is shaped
        (..., K·(1 + D), K·(1 + D)), with rows in order of target and then derivative. The terms may be sums
        of such products, along the leading axes `summed`.
        """
        of_terms = np.ones(1)
        for inner, rows in parts:
            first_rows = np.arange(0, inner.shape[-1], inner.shape[-1] // n_targets)
            index = np.ravel(first_rows[:, None] + rows)
            of_terms = of_terms * inner[..., index[:, None], index]
        if summed:
            of_terms = of_terms.sum(axis=summed)
        sums = np.kron(np.eye(n_targets), self.sums)
        return sums @ of_terms @ sums.T

    def mean_gram(self, in_time: Array, coords: Array) -> Array:
        """Return the mean of JᴴJ over independent streams, for targets at `coords` (K, D).

        `in_time` is that mean for one antenna at each end. Independent streams do not mix, so the transmit
        array is then a Kronecker factor just as the receive array is.
        """
        at = self.at(coords.T)
        parts = [(in_time, self.rows_in(self.propagation, *self.further))]
        for array in (self.transmit, self.receive):
            matrices = array.matrices(at)
            vectors = np.broadcast_to(matrices, (len(coords), *matrices.shape[1:]))
            parts.append((gram(vectors.reshape(-1, matrices[0, 0].size)), self.rows_in(array)))
        return self.gram(parts, len(coords))

    def adjoint(self, signals: Array, at: At, weights: Array) -> Array:
        """Return Gᴴ·y for `signals` y (frames, elements, samples), shaped (frames, streams, M·N).

        G is a weighted sum of the Jacobian's rows. The `weights` are (frames or 1, 1 + D), or
        (frames or 1, 1) for the echo alone.
        """
        term_weights = weights @ self.sums[: weights.shape[1]]
        # Each factor takes all of its own terms in one pass, and the channel takes the echo too.
        total = np.zeros(1)
        for differentiated in self.factors:
            is_its_term = [term.factor is differentiated for term in self.terms]
            echo_weight = term_weights[:, :1]
            if differentiated is not self.propagation:
                echo_weight = np.zeros_like(echo_weight)
            if weights.shape[1] == 1:
                own_weights = echo_weight
            else:
                own_weights = np.hstack([echo_weight, term_weights[:, is_its_term]])
            if differentiated is not self.propagation and not own_weights.any():
                continue
            back = signals
            for factor in reversed(self.factors):
                back = factor.adjoint(back, at, own_weights if factor is differentiated else UNWEIGHTED)
            total = total + back
        return total

    def on_samples(self, samples: Array, at: At) -> Array:
        """Take time samples (frames, transmit elements, n_samples) to those of each receive element."""
        in_order = (self.transmit, self.propagation, *self.further, self.receive)
        for factor in self.factors if self.squints else in_order:
            samples = factor.on_samples(samples, at)
        return samples
