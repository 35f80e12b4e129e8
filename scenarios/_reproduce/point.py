"""The operating point of Lyu and Shi's paper, and the generic Cramér-Rao bound (CRB) around it.

No published result enters here. The notation is the paper's: N is the number of subcarriers, c1 the chirp
parameter, and C = 2·N·c1 the number of times that a chirp wraps round the band (`wraps`). η is the Fisher
information on delay relative to that of OFDM for large N, and ρ is the delay-Doppler coupling coefficient.
"""

import warnings
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from bounds import crb, lyu_shi
from bounds._core import bound_from
from scenarios._scenario.presets import preset
from waveforms import AFDM, Channel, ChirpChannel, Link, Target
from waveforms._core import Array

POINT = preset("paper")
SIZE = POINT.grid["n_subcarriers"]
RATE = POINT.grid["sample_rate"]
GRID: dict[str, Any] = {"n_subcarriers": SIZE, "sample_rate": RATE}
DELAY = POINT.target.delay * RATE  # in samples
DOPPLER = POINT.target.doppler * SIZE / RATE  # in subcarrier spacings
WRAPS = 9
SNR_DB = 15
SNRS_DB = (10, 15, 20)  # those of the paper's figures
TABULATED_WRAPS = (1, 5, 9, 12, 15, 20)  # the rows of the paper's table of bounds
CHANNEL = ChirpChannel.lyu_shi()
INTEGER_WRAPS = np.arange(1, 21)
SIZES = np.array([32, 64, 128, 256])


class PaperQuantities(NamedTuple):
    """The paper's quantities, computed from the generic bound. Each is a float or an array.

    Attributes
    ----------
    eta
        The residual inflation factor η.
    coupling, profiled_coupling
        The coupling coefficient ρ, with the complex gain known and with it profiled out.
    delay_std, doppler_std
        The root CRBs at `SNR_DB` with the gain unknown, in seconds and hertz.
    """

    eta: Any
    coupling: Any
    profiled_coupling: Any
    delay_std: Any
    doppler_std: Any


def afdm(wraps: float = WRAPS, size: int = SIZE) -> AFDM:
    """Return the paper's waveform, with C = `wraps` and N = `size`."""
    return AFDM.from_wraps(wraps, **{**POINT.grid, "n_subcarriers": size})


def target(delay: float = DELAY, doppler: float = DOPPLER, size: int = SIZE) -> Target:
    """Return a target at `delay` samples and `doppler` subcarrier spacings."""
    return Target(delay / RATE, doppler * RATE / size)


def mechanism() -> lyu_shi.Mechanism:
    """Return the paper's decomposition of the delay derivative, at the operating point."""
    return lyu_shi.Mechanism(afdm(), target())


def ofdm_information(size: int = SIZE) -> float:
    """Return the Fisher information on delay that η is relative to, in 1/s² at an SNR of 0 dB."""
    return float(lyu_shi.fisher_matrix(1, n_subcarriers=size, sample_rate=RATE, snr_db=0)[0, 0])


@cache
def _measure(wraps: float, size: int, delay: float, channel: Channel) -> PaperQuantities:
    link = Link(afdm(wraps, size), channel)
    gain_unknown = crb(link, target(delay, size=size), snr_db=SNR_DB)
    gain_known = bound_from(gain_unknown.information, "gain", link)
    row = gain_known.parameters.index("delay")
    return PaperQuantities(
        eta=gain_known.information.matrix[row, row] / 10 ** (SNR_DB / 10) / ofdm_information(size),
        coupling=gain_known.coupling,
        profiled_coupling=gain_unknown.coupling,
        delay_std=gain_unknown.delay_std,
        doppler_std=gain_unknown.doppler_std,
    )


def measure(
    wraps: ArrayLike = WRAPS, size: ArrayLike = SIZE, delay: ArrayLike = DELAY, channel: Channel = CHANNEL
) -> PaperQuantities:
    """Compute the paper's quantities. The first three arguments broadcast, and `delay` is in samples."""
    cases = np.broadcast(wraps, size, delay)
    rows = np.array([_measure(float(c), int(n), float(d), channel) for c, n, d in cases])
    return PaperQuantities(*(column.reshape(cases.shape)[()] for column in rows.T))


def formula_eta(wraps: ArrayLike) -> Array:
    """Return η by the paper's formula, without a warning outside its range, since that range is tested."""
    with warnings.catch_warnings(action="ignore", category=lyu_shi.ApproximationWarning):
        return lyu_shi.eta_total(wraps, **GRID, delay=DELAY / RATE)


def central_difference(delay: float) -> tuple[float, float]:
    """Return η and ρ at `delay` samples by the paper's method, central differences of the channel matrix.

    Where the matrix has a kink, these average the two one-sided derivatives.
    """
    link = Link(afdm(), CHANNEL)
    step = 1e-4 / WRAPS
    delay_difference = link.matrix(target(delay + step)) - link.matrix(target(delay - step))
    doppler_difference = link.matrix(target(delay, DOPPLER + step)) - link.matrix(
        target(delay, DOPPLER - step)
    )
    eta = 2 * (np.linalg.norm(delay_difference) * RATE / (2 * step)) ** 2 / ofdm_information()
    return float(eta), abs(cosine(delay_difference, doppler_difference))


def cosine(left: Array, right: Array) -> float:
    """Return Re⟨left, right⟩ / (‖left‖·‖right‖)."""
    return float(np.vdot(left, right).real / np.linalg.norm(left) / np.linalg.norm(right))


def scaling(*, fixed_c1: bool) -> tuple[PaperQuantities, float]:
    """Return the quantities at `SIZES`, with c1 or else C fixed, and the log-log slope of the delay CRB."""
    wraps = WRAPS * SIZES / SIZE if fixed_c1 else WRAPS
    measured = measure(wraps, SIZES)
    slope, _ = np.polyfit(np.log(SIZES), 2 * np.log(measured.delay_std), 1)
    return measured, float(slope)
