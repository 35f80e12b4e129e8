"""What users write today, in plain numpy and scipy: the reference for the speed ratios."""

import numpy as np
from scipy.optimize import minimize

N = 128
WRAPS = 9
DELAY = 1.31  # samples
DOPPLER = -4.2  # subcarrier spacings
SNR_DB = 15


def one_at_a_time(trials: int) -> float:
    """AFDM in the cyclic channel: a half-bin FFT grid, then Nelder-Mead. Returns the delay's RMSE/CRB."""
    rng = np.random.default_rng(0)
    n = np.arange(N)
    f = np.fft.fftfreq(N)
    chirp = np.exp(2j * np.pi * WRAPS / (2 * N) * n**2)
    delays = np.arange(0, 4.25, 0.5)
    bins = np.arange(-10, 11)

    def echo(spectrum: np.ndarray, delay: float, doppler: float) -> np.ndarray:
        return np.fft.ifft(spectrum * np.exp(-2j * np.pi * f * delay)) * np.exp(2j * np.pi * doppler * n / N)

    def cost(point: np.ndarray, spectrum: np.ndarray, y: np.ndarray) -> float:
        return -(abs(np.vdot(echo(spectrum, *point), y)) ** 2) / N**2

    errors = []
    for _ in range(trials):
        x = np.exp(2j * np.pi * (rng.integers(4, size=N) + 0.5) / 4)
        spectrum = np.fft.fft(chirp * np.fft.ifft(x * chirp.conj(), norm="ortho"))
        noise = (rng.normal(size=N) + 1j * rng.normal(size=N)) * np.sqrt(10 ** (-SNR_DB / 10) / 2)
        y = np.exp(2j * np.pi * rng.uniform()) * echo(spectrum, DELAY, DOPPLER) + noise
        delayed = np.fft.ifft(spectrum * np.exp(-2j * np.pi * f * delays[:, None]))
        grid = np.abs(np.fft.fft(delayed.conj() * y, 2 * N)[:, bins])
        row, column = np.unravel_index(grid.argmax(), grid.shape)
        fit = minimize(cost, (delays[row], bins[column] / 2), (spectrum, y), method="Nelder-Mead")
        errors.append(fit.x[0] - DELAY)
    return float(np.sqrt(np.mean(np.square(errors)) * 2 * np.pi**2 * 10 ** (SNR_DB / 10) * N / 3))


def dense_delay_std(size: int) -> float:
    """The averaged root CRB of delay, in samples, in Lyu and Shi's channel by dense central differences."""
    n = np.arange(size)
    c1 = WRAPS / (2 * size)
    step = 1e-6

    def basis(t: np.ndarray) -> np.ndarray:
        return np.exp(2j * np.pi * (c1 * t[:, None] ** 2 + t[:, None] * n / size - c1 * n**2)) / np.sqrt(size)

    receiver = basis(n).conj()

    def matrix(delay: float, doppler: float) -> np.ndarray:
        wraps = np.floor(2 * c1 * ((n - delay) % size)[:, None] + n / size)
        phases = np.exp(2j * np.pi * (delay * wraps + doppler * n[:, None] / size))
        return (receiver * phases).T @ basis(n - delay)

    channel = matrix(DELAY, DOPPLER)
    by_delay = (matrix(DELAY + step, DOPPLER) - matrix(DELAY - step, DOPPLER)) / (2 * step)
    by_doppler = (matrix(DELAY, DOPPLER + step) - matrix(DELAY, DOPPLER - step)) / (2 * step)
    rows = np.reshape([channel, 1j * channel, by_delay, by_doppler], (4, -1))
    return float(np.sqrt(np.linalg.inv(2 * 10 ** (SNR_DB / 10) * (rows.conj() @ rows.T).real)[2, 2]))
