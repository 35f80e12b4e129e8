"""Bit errors of OFDM with QPSK in Sionna: its time-domain channel, and a one-tap equaliser that knows it.

Optional: see `sionna_peer.py` for the installation. Like wavebound, it draws the bits and the channel once
for all SNRs, and applies the channel once.
"""

import math
from collections.abc import Callable, Sequence

import torch
from sionna.phy import config
from sionna.phy.channel import AWGN, ApplyTimeChannel, cir_to_time_channel, time_to_ofdm_channel
from sionna.phy.channel.tr38901 import TDL
from sionna.phy.mapping import BinarySource, Mapper
from sionna.phy.ofdm import OFDMDemodulator, OFDMModulator, ResourceGrid

from waveforms import OFDM, Target

MARGIN = 6  # Sionna keeps so many samples of a pulse before the first path and after the last

Channels = Callable[[int, int], tuple[torch.Tensor, torch.Tensor]]
"""From a frame's number and its length in samples to each path's gain at each sample, and its delay."""


def own_tdl_c(ofdm: OFDM, delay_spread: float, max_doppler: float) -> Channels:
    """Return Sionna's TDL-C with its defaults, in which each path is a sum of 20 sinusoids."""
    carrier = 299_792_458.0  # at which a speed of 1 m/s has a Doppler of 1 Hz
    tdl = TDL("C", delay_spread, carrier, min_speed=max_doppler, max_speed=max_doppler, precision="single")
    return lambda _, n_samples: tdl(1, n_samples, ofdm.sample_rate)


def given(ofdm: OFDM, scenes: Sequence[Sequence[Target]]) -> Channels:
    """Return the channels that have the paths of `scenes`, one scene per frame."""
    gains, delays, dopplers = (
        torch.tensor([[getattr(path, name) for path in scene] for scene in scenes], dtype=dtype)
        for name, dtype in (("gain", torch.complex64), ("delay", torch.float32), ("doppler", torch.float32))
    )

    def channels(frame: int, n_samples: int) -> tuple[torch.Tensor, torch.Tensor]:
        angles = 2 * math.pi / ofdm.sample_rate * dopplers[frame, :, None] * torch.arange(n_samples)
        by_sample = gains[frame, :, None] * torch.complex(angles.cos(), angles.sin())
        return by_sample[None, None, None, None, None], delays[frame][None, None, None]

    return channels


def run(
    ofdm: OFDM, channels: Channels, longest: float, trials: int, snr_db: Sequence[float], guard: int = 0
) -> list[float]:
    """Return the bit error rate at each SNR, in single precision.

    `longest` is the greatest delay, and `guard` subcarriers at each edge of the band are empty. It sends one
    frame at a time, which on one thread is faster than batches of 2, 5, 10 or 40.
    """
    torch.set_num_threads(1)
    torch.set_default_dtype(torch.float32)
    config.seed = 0
    config.precision = "single"
    size = ofdm.n_subcarriers
    n_used = size - 2 * guard
    prefix = ofdm.prefix_length
    grid = ResourceGrid(ofdm.n_symbols, size, ofdm.subcarrier_spacing, cyclic_prefix_length=prefix)
    last_lag = math.ceil(longest * ofdm.sample_rate) + MARGIN
    n_lags = last_lag + MARGIN + 1
    source = BinarySource()
    mapper = Mapper("qam", 2)
    modulator = OFDMModulator(prefix)
    channel = ApplyTimeChannel(ofdm.n_samples, n_lags)
    noise = AWGN()
    demodulator = OFDMDemodulator(size, -MARGIN, prefix)

    errors = [0] * len(snr_db)
    for frame in range(trials):
        bits = source([1, 1, 1, ofdm.n_symbols, 2 * n_used])
        symbols = torch.nn.functional.pad(mapper(bits) * math.sqrt(size / n_used), (guard, guard))
        gains, delays = channels(frame, ofdm.n_samples + n_lags - 1)
        response = cir_to_time_channel(ofdm.sample_rate, gains, delays, -MARGIN, last_lag)
        echo = channel(modulator(symbols), response)
        taps = time_to_ofdm_channel(response, grid, -MARGIN)[:, :, :, 0, 0]
        for index, level_db in enumerate(snr_db):
            estimates = (demodulator(noise(echo, 10 ** (-level_db / 10))) / taps)[..., guard : size - guard]
            decided = torch.view_as_real(estimates).flatten(-2) < 0  # quicker than Sionna's demapper
            errors[index] += int((decided != bits.bool()).sum())
    return [count / (trials * ofdm.n_symbols * 2 * n_used) for count in errors]
