"""The averaged Fisher information as a linear function of the transmit covariance R = W·Wᴴ.

Independent zero-mean streams add their information, and the echo is linear in each stream's weights. So each
entry of the information is tr(A·R), for a Hermitian matrix A that does not depend on the precoder W.

Each term of the link's product rule has three parts: the receive array, the channel and the transmit array.
The first two enter through their own Gram matrices, as they do in `crb`, and the third is left open. Where a
carrier makes the beams squint, the channel gives L delayed copies of the signal, which the transmit array
adds up to M copies for the receive array. In a narrow band L = M = 1.
"""

import attrs
import numpy as np

from bounds._fisher.average import average_gram
from bounds._fisher.parameters import parameter_cells
from bounds._fisher.paths import PathSet
from waveforms import Link, SymbolSource
from waveforms._core import Array, Draw, LinkModel, checks, gram, model_of, tracked

_MAX_VALUES = 2**24  # complex values in one intermediate array, which take 256 MiB


class CovarianceInformation:
    """The information in each of the scenes `draw`, for any precoder on the transmit array of `link`.

    Every stream draws independent zero-mean symbols from `source`, and the receiver knows them. The link's
    own precoder plays no part.

    Attributes
    ----------
    scales : ndarray, shape (scenes, parameters)
        Each parameter's unit in SI, at an SNR of 1. The CRB is scales² times the diagonal of the inverse of
        the information. The parameters are in the order of `ParameterOrder`.
    """

    def __init__(self, link: Link, source: SymbolSource, draw: Draw, seed: int) -> None:
        self._model = model_of(attrs.evolve(link, precoder=None))
        self._paths = PathSet.drawn(self._model, draw, np.ones(1))
        self._channel_grams = _channel_grams(self._model, source, self._paths.coords, seed)
        relative_gains = np.abs(draw.gains) / draw.reference[:, None]
        scales = parameter_cells(self._model, self._paths.coords) / relative_gains[..., None] / np.sqrt(2)
        scales[..., 0] *= np.abs(draw.gains)  # the amplitude is measured relative to itself
        self.scales = scales.reshape(len(scales), -1)

    def directions(self) -> Array:
        """Return rows b, shaped (count, elements), such that the information depends on W through b·W alone.

        They are the targets' steering vectors and their derivatives, each of unit energy. With squint, each
        is several rows, over which that energy is shared as the signal's is over its band.
        """
        rows = []
        for coords, channel_gram in zip(self._paths.coords, self._channel_grams, strict=True):
            for target, weights in enumerate(self._transmit_weights(coords)):
                energies, modes = np.linalg.eigh(channel_gram[target, 0, :, target, 0])
                by_mode = (modes * np.sqrt(np.maximum(energies, 0))).conj().T @ weights
                for vectors in by_mode.reshape(len(weights), -1, weights.shape[-1]):
                    rows.append(vectors / (np.linalg.norm(vectors) or 1))
        return np.concatenate(rows)

    def forms(self, basis: Array) -> Array:
        """Return the Hermitian matrices A, shaped (scenes, parameters, parameters, n, n).

        With the precoder `basis` @ V, where `basis` is (elements, n), the information is tr(A·V·Vᴴ).
        """
        by_parameter = self._paths.derivative_weights(self._model) @ self._model.chain.sums
        forms = []
        for scene in tracked(range(len(by_parameter)), "information"):
            of_terms = self._term_forms(self._paths.coords[scene], self._channel_grams[scene], basis)
            weights = by_parameter[scene].reshape(-1, len(of_terms))
            form = np.einsum("pi,ijab,qj->pqab", weights.conj(), of_terms, weights, optimize=True)
            forms.append((form + form.conj().swapaxes(2, 3)) / 2)
        return np.array(forms)

    def _transmit_weights(self, coords: Array) -> Array:
        """Return each element's weight and its derivatives, shaped (K, 1 + coordinates, M, L, elements)."""
        chain = self._model.chain
        matrices = chain.transmit.matrices(chain.at(coords.T))
        by_element = matrices.reshape(*matrices.shape[:3], chain.n_streams, -1).swapaxes(3, 4)
        return by_element * np.sqrt(chain.n_streams)  # the model's own precoder is I/√elements

    def _term_forms(self, coords: Array, channel_gram: Array, basis: Array) -> Array:
        """Return the inner products of all targets' terms, as forms on `basis`: (terms, terms, n, n)."""
        chain = self._model.chain
        n_terms = len(coords) * len(chain.terms)
        transmit = (self._transmit_weights(coords) @ basis)[:, chain.rows_in(chain.transmit)]
        transmit = transmit.reshape(n_terms, *transmit.shape[2:])
        _, n_received, n_copies, _ = transmit.shape
        what = "For beam squint, terms² × delayed copies² × directions"
        checks.size_limit(what, n_terms * transmit.size, _MAX_VALUES, "use a narrower band or smaller arrays")

        receive = chain.receive.matrices(chain.at(coords.T))
        receive = np.broadcast_to(receive, (len(coords), *receive.shape[1:]))[:, chain.space_rows]
        in_space = gram(receive.swapaxes(2, 3).reshape(n_terms * n_received, -1))
        in_space = in_space.reshape((n_terms, n_received) * 2)

        channel_rows = chain.rows_in(chain.propagation, *chain.further)
        in_time = channel_gram.take(channel_rows, axis=1).take(channel_rows, axis=4)
        in_time = in_time.reshape((n_terms, n_copies) * 2)

        # The indices i and j are terms, l and k the channel's copies, and m and n the receiver's copies.
        through_channel = np.einsum("iljk,jnkb->ijnlb", in_time, transmit)
        received = np.einsum("imjn,ijnlb->ijmlb", in_space, through_channel)
        return np.einsum("imla,ijmlb->ijab", transmit.conj(), received)


def _channel_grams(model: LinkModel, source: SymbolSource, coords: Array, seed: int) -> list[Array]:
    """Return the mean Gram matrix of one antenna's delayed copies in each scene of `coords` (scenes, K, D).

    Each is shaped (K, rows, L, K, rows, L), with a row for the echo and for each of its derivatives.
    """
    single = model.without_arrays()
    offsets = model.chain.propagation.offsets
    by_place: dict[bytes, Array] = {}  # the scenes often differ in their directions alone
    grams = []
    for in_channel in tracked(coords[..., model.columns(single.names)], "information"):
        place = in_channel.tobytes()
        if place not in by_place:
            copies = in_channel.repeat(len(offsets), axis=0)
            copies[:, 0] += np.tile(offsets, len(in_channel))
            mean = average_gram(single, source, copies, seed, len(offsets)).mean
            by_copy = mean.reshape((len(in_channel), len(offsets), 1 + len(single.names)) * 2)
            by_place[place] = by_copy.transpose(0, 2, 1, 3, 5, 4)
        grams.append(by_place[place])
    return grams
