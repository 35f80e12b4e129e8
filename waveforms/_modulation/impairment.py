"""A stage between the modulator and the demodulator."""

import copy
from abc import ABC, abstractmethod
from typing import NamedTuple, Self

import numpy as np

from waveforms._arrays import Array
from waveforms._modulation.waveform import Waveform


class Impairment(ABC):
    """What imperfect hardware does to time samples. A subclass writes `apply`, and keeps no state.

    Attributes
    ----------
    at_receiver : False puts it before the channel, and True after the noise.
    random : False says that it draws nothing, so that it leaves a caller's generator alone.
    """

    at_receiver: bool = False
    random: bool = True

    @abstractmethod
    def apply(self, samples: Array, waveform: Waveform, rng: np.random.Generator) -> Array:
        """Samples shaped (frames, antenna elements, n_samples), prefixes included, to the same shape."""

    def _validate(self, waveform: Waveform) -> None:
        """Raise ValueError if it does not suit `waveform`. By default it suits any."""
        return None

    def _stages(self) -> tuple["Impairment", ...]:
        """The stages that it stands for, which all get the same random numbers."""
        return (self,)


class Setting(NamedTuple):
    """What a link knows of the signal at a stage, and its samples alone do not show.

    Attributes
    ----------
    level : ndarray
        At the transmitter, each element's power while it sends, shaped (elements,). At the receiver, the
        power while the echo is on over the whole frame's, shaped (frames, elements).
    periodic : bool
        Whether the channel takes each block for one period of the signal, as the cyclic channel does.
    """

    level: Array
    periodic: bool = False


class LevelledImpairment(Impairment):
    """A stage that is set to the signal's power while it is on.

    Outside a link it has no `_setting`, and takes the signal to be always on, with a total power of 1.
    """

    _setting: Setting | None = None

    def _with_setting(self, setting: Setting) -> Self:
        stage = copy.copy(self)
        object.__setattr__(stage, "_setting", setting)
        return stage
