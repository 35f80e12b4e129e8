"""What is sent, and what comes back: waveforms, symbols, targets, channels and the link."""

from waveforms._afdm import AFDM
from waveforms._channels.band_limited import BandLimitedChannel
from waveforms._channels.channel import Channel
from waveforms._channels.chirp import ChirpChannel
from waveforms._channels.cyclic import CyclicChannel
from waveforms._link import Link
from waveforms._ofdm import OFDM
from waveforms._sources import PSK, QAM, Allocation, Constant, Gaussian, Pilot, SymbolSource
from waveforms._target import Target
from waveforms._waveform import Waveform

__all__ = [
    "AFDM",
    "OFDM",
    "PSK",
    "QAM",
    "Allocation",
    "BandLimitedChannel",
    "Channel",
    "ChirpChannel",
    "Constant",
    "CyclicChannel",
    "Gaussian",
    "Link",
    "Pilot",
    "SymbolSource",
    "Target",
    "Waveform",
]
