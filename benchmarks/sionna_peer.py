"""The OFDM 64 × 16 case in Sionna, with a Newton step added.

Optional: `pip install torch==2.13.0`, then `pip install sionna-no-rt`.
"""

import math
from collections.abc import Sequence

import torch
from sionna.phy import config
from sionna.phy.channel import (
    ApplyOFDMChannel,
    cir_to_ofdm_channel,
    ofdm_to_delay_doppler_channel,
    subcarrier_frequencies,
)
from sionna.phy.mapping import QAMSource

import baseline

SIZE = 64  # subcarriers
COUNT = 16  # symbols
PREFIX = 16
BATCH = 250  # frames
DOPPLER = 0.07 * (SIZE + PREFIX) / SIZE  # cycles per symbol


def run(trials: int, precision: str, snr_db: Sequence[float]) -> float:
    """Return the delay's RMSE/CRB at the last SNR. Like wavebound, it draws symbols and channel once."""
    torch.set_num_threads(1)
    torch.set_default_dtype(torch.float32 if precision == "single" else torch.float64)
    config.seed = 0
    config.precision = precision
    source = QAMSource(2)
    channel = ApplyOFDMChannel()
    frequencies = subcarrier_frequencies(SIZE, 1 / SIZE)
    times = torch.arange(COUNT) - (COUNT - 1) / 2
    errors = []
    for _ in range(trials // BATCH):
        x = source([BATCH, 1, 1, COUNT, SIZE])
        gains = torch.exp(2j * math.pi * (torch.rand(BATCH, 1) + DOPPLER * times))
        delays = torch.full((BATCH, 1, 1, 1), baseline.DELAY)
        response = cir_to_ofdm_channel(frequencies, gains.reshape(BATCH, 1, 1, 1, 1, 1, COUNT), delays)
        for noise in (10 ** (-level_db / 10) for level_db in snr_db):
            ratios = (channel(x, response, noise) / x)[:, 0, 0]
            delay, doppler = _peak(ofdm_to_delay_doppler_channel(ratios, -1, PREFIX + 1).abs())
            estimate = _newton(ratios, frequencies, times, delay, doppler)[0]
        errors.append(estimate - baseline.DELAY)
    return float(torch.cat(errors).square().mean().sqrt()) * math.sqrt(
        2 * math.pi**2 * SIZE * COUNT / (3 * noise)
    )


def _peak(grid: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor]:
    """Return the highest bin within ±4 Doppler bins and the prefix, moved towards its stronger neighbours."""
    first = COUNT // 2 - 4
    frames = torch.arange(len(grid))
    index = grid[:, first : first + 9, 1:-1].flatten(1).argmax(1)
    row = index // (PREFIX + 1) + first
    column = index % (PREFIX + 1) + 1

    def fraction(down: int, right: int) -> torch.Tensor:
        before = grid[frames, row - down, column - right]
        after = grid[frames, row + down, column + right]
        neighbour = torch.maximum(before, after)
        return torch.sign(after - before) * neighbour / (neighbour + grid[frames, row, column])

    return column - 1 + fraction(0, 1), (row - COUNT // 2 + fraction(1, 0)) / COUNT


def _newton(
    ratios: torch.Tensor,
    frequencies: torch.Tensor,
    times: torch.Tensor,
    delay: torch.Tensor,
    doppler: torch.Tensor,
) -> tuple[torch.Tensor, torch.Tensor]:
    """Take one step on log|periodogram|², whose Hessian is diagonal at the peak."""

    def weights(rates: torch.Tensor, at: torch.Tensor) -> torch.Tensor:
        return torch.exp(at[:, None] * rates)[:, None] * torch.stack(
            [torch.ones_like(rates), rates, rates * rates]
        )

    # c[:, i, j] is the correlation, differentiated i times by Doppler and j times by delay.
    c = weights(-2j * math.pi * times, doppler) @ ratios @ weights(2j * math.pi * frequencies, delay).mT
    c = c / c[:, :1, :1]
    return (
        delay - c[:, 0, 1].real / (c[:, 0, 2] - c[:, 0, 1] ** 2).real,
        doppler - c[:, 1, 0].real / (c[:, 2, 0] - c[:, 1, 0] ** 2).real,
    )
