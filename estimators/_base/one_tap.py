"""The one-tap equaliser: one weight for each tone, as if no tone interfered with another."""

import attrs
import numpy as np

from estimators._base.data_detector import DataDetector
from waveforms import Constellation
from waveforms._core import Array, DataOperator, LinkModel, batches, power, tones_of

_TINY = 1e-300  # it keeps a tap of zero from dividing by zero


@attrs.frozen
class OneTap(DataDetector):
    """The conventional receiver of OFDM, which equalises each subcarrier alone.

    It takes the DFT of each block after its prefix. The tap h of a tone is what that tone receives of itself,
    which is the channel's mean over the block. The rest of the channel, the interference between tones and
    between blocks, is ignored. So Doppler, or a delay past the prefix, leaves an error floor.

    - In OFDM the estimate is y/h.
    - Any other waveform spreads its symbols over the tones. Each tone is then weighted by
      conj(h)/(|h|² + N0) before demodulation, as in single-carrier frequency-domain equalisation.
    - A receive array is combined at the maximum ratio. Several streams are separated tone by tone, by LMMSE.

    Like `LMMSE`, it first subtracts the pilots' echo, and it undoes the shrinkage of each symbol. Where no
    tones interfere, the two agree for OFDM, and for any frame that is full of data of equal power. It
    refuses a `LinearWaveform`, whose receiver has no such blocks.

    A study finds the taps from the link, without any matrix. If you call `detect` yourself, the matrix must
    be square, and must map tones to the same tones, as it does in OFDM. Its diagonal holds the taps.

    Examples
    --------
    The second symbol interferes with the first:

    >>> import numpy as np
    >>> from estimators import OneTap
    >>> from waveforms import PSK
    >>> matrix = np.array([[[2.0, 0.5], [0.0, 1.0]]])
    >>> OneTap().detect(matrix, matrix @ [1, -1], np.array([0.001]), PSK(2)).round(2)
    array([[ 0.75, -1.  ]])
    """

    def detect(
        self, matrix: Array, received: Array, noise_power: Array, constellation: Constellation
    ) -> Array:
        if matrix.shape[-2] != matrix.shape[-1]:
            raise ValueError(
                f"matrix has shape {matrix.shape}, so it does not show which value belongs to which symbol; "
                "pass a square one, or pass OneTap() to a study as one of its detectors."
            )
        taps = matrix.diagonal(axis1=-2, axis2=-1)
        return taps.conj() * received / (power(taps) + _TINY)


def require_tones(model: LinkModel) -> None:
    """Refuse a link whose receiver keeps no blocks of tones."""
    if not model.has_symbol_grid:
        raise ValueError(
            f"detectors has OneTap(), which equalises the DFT of each block after a prefix, but the receiver "
            f"of {model.waveform.label} keeps every sample and has no such blocks; use LMMSE() for this link."
        )


def equalise(operator: DataOperator, received: Array, noise: Array, *, unbiased: bool) -> Array:
    """Estimate the unknowns z of the frames G·z + noise, from the channel's taps alone.

    Parameters
    ----------
    operator : DataOperator
        The matrix G.
    received : ndarray, shape (frames, size)
        The flat demodulated frames.
    noise : ndarray, shape (frames,)
        The noise power per value received.
    unbiased : bool
        Whether to undo the shrinkage of each estimate.

    Returns
    -------
    ndarray, shape (frames, streams·M·N)
        The estimates. Those of the unknowns that are not used mean nothing.
    """
    waveform = operator.model.waveform
    tones = tones_of(waveform)
    mean_power = power(operator.amplitudes[operator.used]).mean()
    # Symbols that are spread over the tones count as white there, with the data's mean power.
    amplitudes = operator.amplitudes
    if not tones.are_symbols:
        amplitudes = np.full(len(amplitudes), np.sqrt(mean_power))
    taps = tones.taps(operator, noise.min() / mean_power) * amplitudes.reshape(-1, waveform.frame_size)
    gains, modes = _eigenmodes(taps)
    matched_filters = np.einsum("est,smt->emt", taps, modes).conj()

    estimates = np.empty((len(received), len(amplitudes)), complex)
    for rows in batches(len(received), taps.size):
        spectra = tones.of(received[rows]).reshape(-1, len(taps), 1, waveform.frame_size)
        weights = 1 / (gains + noise[rows, None, None] + _TINY)
        by_mode = (matched_filters * spectra).sum(axis=1) * weights
        by_stream = (modes * by_mode[:, None]).sum(axis=2)
        estimates[rows] = tones.symbols(by_stream).reshape(len(spectra), -1)
        if unbiased:
            shares = (power(modes) * (gains * weights)[:, None]).sum(axis=2)
            estimates[rows] /= tones.mean_by_symbol(shares).reshape(len(spectra), -1) + _TINY
    return estimates * (amplitudes / np.where(operator.used, operator.amplitudes, 1))


def _eigenmodes(taps: Array) -> tuple[Array, Array]:
    """Diagonalise each tone's Gram matrix of the streams, for `taps` shaped (elements, streams, tones).

    The eigenvalues are shaped (modes, tones), and the eigenvectors (streams, modes, tones).
    """
    if taps.shape[1] == 1:
        return power(taps).sum(axis=0), np.ones((1, 1, taps.shape[2]))
    gains, modes = np.linalg.eigh(np.einsum("est,ert->tsr", taps.conj(), taps))
    return np.maximum(gains.T, 0), modes.transpose(1, 2, 0)
