"""A stage between the modulator and the demodulator."""

import copy
from abc import ABC, abstractmethod
from typing import NamedTuple, Self

import numpy as np

from waveforms._arrays import Array
from waveforms._modulation.waveform import Waveform


class Impairment(ABC):
    """The base class of hardware impairments, which act on time samples.

    A subclass implements `apply`, and keeps no state between calls.

    Attributes
    ----------
    at_receiver : bool
        False, the default, puts the impairment before the channel. True puts it after the noise.
    random : bool
        Whether it draws random numbers, which is the default. With False it leaves the caller's generator
        unchanged.

    Examples
    --------
    >>> import numpy as np
    >>> from waveforms import OFDM, Impairment
    >>> class DCOffset(Impairment):
    ...     at_receiver = True
    ...     random = False
    ...     def apply(self, samples, waveform, rng):
    ...         return samples + 0.1
    >>> ofdm = OFDM(n_subcarriers=4, sample_rate=1e6)
    >>> DCOffset().apply(np.zeros((1, 1, 4)), ofdm, np.random.default_rng(0))
    array([[[0.1, 0.1, 0.1, 0.1]]])
    """

    at_receiver: bool = False
    random: bool = True

    @abstractmethod
    def apply(self, samples: Array, waveform: Waveform, rng: np.random.Generator) -> Array:
        """Apply the impairment to time samples.

        Parameters
        ----------
        samples : ndarray, shape (frames, antenna elements, n_samples)
            The time samples, prefixes included.
        waveform : Waveform
            The waveform that is sent. It gives the sample rate and the timing of a frame.
        rng : numpy.random.Generator
            The only source of randomness that the method may use.

        Returns
        -------
        ndarray, shape (frames, antenna elements, n_samples)
            The impaired samples.
        """

    def _validate(self, waveform: Waveform) -> None:
        """Raise ValueError if the impairment does not suit `waveform`. By default it suits any."""
        return None

    def _stages(self) -> tuple["Impairment", ...]:
        """Return the stages that this impairment stands for. They all get the same random numbers."""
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
