"""What is sent, and what comes back: waveforms, symbols, targets, channels and the link."""

from waveforms._afdm import AFDM
from waveforms._ambiguity import AmbiguityFunction, ambiguity_function
from waveforms._channels.band_limited import BandLimitedChannel
from waveforms._channels.channel import Channel
from waveforms._channels.chirp import ChirpChannel
from waveforms._channels.cyclic import CyclicChannel
from waveforms._conformance import ConformanceError, check_channel, check_waveform
from waveforms._link import Link
from waveforms._ocdm import OCDM
from waveforms._ofdm import OFDM
from waveforms._otfs import OTFS
from waveforms._signal import papr, spectrum
from waveforms._single_carrier import DFTSpreadOFDM, LinearChirp, SingleCarrier
from waveforms._sources import PSK, QAM, Allocation, Constant, Gaussian, Pilot, SymbolSource
from waveforms._target import Target
from waveforms._waveform import Waveform

__all__ = [
    "AFDM",
    "OCDM",
    "OFDM",
    "OTFS",
    "PSK",
    "QAM",
    "Allocation",
    "AmbiguityFunction",
    "BandLimitedChannel",
    "Channel",
    "ChirpChannel",
    "ConformanceError",
    "Constant",
    "CyclicChannel",
    "DFTSpreadOFDM",
    "Gaussian",
    "LinearChirp",
    "Link",
    "Pilot",
    "SingleCarrier",
    "SymbolSource",
    "Target",
    "Waveform",
    "ambiguity_function",
    "check_channel",
    "check_waveform",
    "papr",
    "spectrum",
]
