"""The paper's operating point, and the generic bound around it. No published result enters here."""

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
SIZE, RATE = POINT.grid["n_subcarriers"], POINT.grid["sample_rate"]
GRID: dict[str, Any] = {"n_subcarriers": SIZE, "sample_rate": RATE}
DELAY, DOPPLER = POINT.target.delay * RATE, POINT.target.doppler * SIZE / RATE
WRAPS, SNR_DB = 9, 15
CHANNEL = ChirpChannel.lyu_shi()
WHOLE_WRAPS = np.arange(1, 21)
SIZES = np.array([32, 64, 128, 256])


class Figures(NamedTuple):
    """From the generic bound: η, ρ with the gain known and profiled out, and root CRBs at SNR_DB."""

    eta: Any
    coupling: Any
    profiled_coupling: Any
    delay_std: Any
    doppler_std: Any


def afdm(wraps: float = WRAPS, size: int = SIZE) -> AFDM:
    return AFDM.from_wraps(wraps, **{**POINT.grid, "n_subcarriers": size})


def target(delay: float = DELAY, doppler: float = DOPPLER, size: int = SIZE) -> Target:
    """A target at `delay` samples and `doppler` subcarrier spacings."""
    return Target(delay / RATE, doppler * RATE / size)


def mechanism() -> lyu_shi.Mechanism:
    return lyu_shi.Mechanism(afdm(), target())


def ofdm_information(size: int = SIZE) -> float:
    """The divisor in η, at an SNR of 1."""
    return float(lyu_shi.fisher_matrix(1, n_subcarriers=size, sample_rate=RATE, snr_db=0)[0, 0])


@cache
def _measure(wraps: float, size: int, delay: float, channel: Channel) -> Figures:
    link, where = Link(afdm(wraps, size), channel), target(delay, size=size)
    unknown = crb(link, where, snr_db=SNR_DB)
    known = bound_from(unknown.information, "gain", link)
    row = known.parameters.index("delay")
    eta = known.information.matrix[row, row] / 10 ** (SNR_DB / 10) / ofdm_information(size)
    return Figures(eta, known.coupling, unknown.coupling, unknown.delay_std, unknown.doppler_std)


def measure(
    wraps: ArrayLike = WRAPS, size: ArrayLike = SIZE, delay: ArrayLike = DELAY, channel: Channel = CHANNEL
) -> Figures:
    """`Figures` of arrays, over any arguments that are arrays."""
    cases = np.broadcast(wraps, size, delay)
    found = np.array([_measure(float(c), int(n), float(d), channel) for c, n, d in cases])
    return Figures(*(column.reshape(cases.shape)[()] for column in found.T))


def formula_eta(wraps: ArrayLike) -> Array:
    """The paper's formula, also where it does not hold: that is what is being examined."""
    with warnings.catch_warnings(action="ignore", category=lyu_shi.ApproximationWarning):
        return lyu_shi.eta_total(wraps, **GRID, delay=DELAY / RATE)


def central_difference(delay: float) -> tuple[float, float]:
    """η and ρ by the paper's method: central differences of the matrix, blind to any kink."""
    link, step = Link(afdm(), CHANNEL), 1e-4 / WRAPS
    by_delay = link.matrix(target(delay + step)) - link.matrix(target(delay - step))
    by_doppler = link.matrix(target(delay, DOPPLER + step)) - link.matrix(target(delay, DOPPLER - step))
    eta = 2 * (np.linalg.norm(by_delay) * RATE / (2 * step)) ** 2 / ofdm_information()
    return float(eta), abs(cosine(by_delay, by_doppler))


def cosine(left: Array, right: Array) -> float:
    """Re⟨left, right⟩ over both norms."""
    return float(np.vdot(left, right).real / np.linalg.norm(left) / np.linalg.norm(right))


def scaling(fixed_rate: bool) -> tuple[Figures, float]:
    """The figures at `SIZES` with c1 or else C held, and the log-log slope of the delay CRB."""
    found = measure(WRAPS * SIZES / SIZE if fixed_rate else WRAPS, SIZES)
    return found, float(np.polyfit(np.log(SIZES), 2 * np.log(found.delay_std), 1)[0])
