"""What is sent, and what comes back: waveforms, symbols, targets, channels and the link."""

from waveforms._channels.band_limited import BandLimitedChannel
from waveforms._channels.channel import Channel
from waveforms._channels.chirp import ChirpChannel
from waveforms._channels.cyclic import CyclicChannel
from waveforms._geometry.link_budget import LinkBudget
from waveforms._geometry.pair import RadarPair
from waveforms._hardware.amplifier import RappAmplifier
from waveforms._hardware.mixer import FrequencyOffset, IQImbalance
from waveforms._hardware.phase_noise import PhaseNoise
from waveforms._hardware.quantiser import Quantiser
from waveforms._link.conformance import ConformanceError, check_channel, check_waveform
from waveforms._link.link import Link
from waveforms._metrics.ambiguity import AmbiguityFunction, ambiguity_function
from waveforms._metrics.signal import papr, spectrum
from waveforms._modulation.afdm import AFDM
from waveforms._modulation.fbmc import FBMC
from waveforms._modulation.gfdm import GFDM
from waveforms._modulation.impairment import Impairment
from waveforms._modulation.linear import LinearWaveform
from waveforms._modulation.linear_chirp import LinearChirp
from waveforms._modulation.nr import NewRadio
from waveforms._modulation.ocdm import OCDM
from waveforms._modulation.ofdm import OFDM
from waveforms._modulation.otfs import OTFS
from waveforms._modulation.pulse_shaped import PulseShaped
from waveforms._modulation.single_carrier import DFTSpreadOFDM, SingleCarrier
from waveforms._modulation.waveform import Waveform
from waveforms._scene.antennas import AntennaArray, LinearArray, PlanarArray
from waveforms._scene.clutter import Clutter
from waveforms._scene.multipath import Multipath
from waveforms._scene.scene import Scene
from waveforms._scene.target import Target
from waveforms._scene.uniform import UniformTargets
from waveforms._subclasses import ConformanceWarning
from waveforms._symbols.allocation import Allocation
from waveforms._symbols.constellation import PSK, QAM, Constellation
from waveforms._symbols.frame import PilotFrame
from waveforms._symbols.schedules import DopplerDivision, TimeDivision
from waveforms._symbols.sources import Constant, Gaussian, Pilot, SymbolSource

__all__ = [
    "AFDM",
    "FBMC",
    "GFDM",
    "OCDM",
    "OFDM",
    "OTFS",
    "PSK",
    "QAM",
    "Allocation",
    "AmbiguityFunction",
    "AntennaArray",
    "BandLimitedChannel",
    "Channel",
    "ChirpChannel",
    "Clutter",
    "ConformanceError",
    "ConformanceWarning",
    "Constant",
    "Constellation",
    "CyclicChannel",
    "DFTSpreadOFDM",
    "DopplerDivision",
    "FrequencyOffset",
    "Gaussian",
    "IQImbalance",
    "Impairment",
    "LinearArray",
    "LinearChirp",
    "LinearWaveform",
    "Link",
    "LinkBudget",
    "Multipath",
    "NewRadio",
    "PhaseNoise",
    "Pilot",
    "PilotFrame",
    "PlanarArray",
    "PulseShaped",
    "Quantiser",
    "RadarPair",
    "RappAmplifier",
    "Scene",
    "SingleCarrier",
    "SymbolSource",
    "Target",
    "TimeDivision",
    "UniformTargets",
    "Waveform",
    "ambiguity_function",
    "check_channel",
    "check_waveform",
    "papr",
    "spectrum",
]
