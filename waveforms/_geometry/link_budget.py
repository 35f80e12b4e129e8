"""The radar equation."""

from fractions import Fraction
from math import isclose

import attrs
import numpy as np
from numpy.typing import ArrayLike

from waveforms import _checks as checks
from waveforms._arrays import Array, power
from waveforms._link.link import Link, agreed_carrier, model_of
from waveforms._modulation.duty import on_power, under_pulses
from waveforms._modulation.linear import LinearWaveform
from waveforms._scene.target import SPEED_OF_LIGHT
from waveforms._symbols.sources import Source

BOLTZMANN = 1.380649e-23
_DRAWN = 2**16  # symbols that stand for a random source
_SAMPLING_ERROR = 0.01  # the most by which those draws move a linear waveform's power

_POSITIVE = checks.field(checks.positive)
_GAIN = checks.field(checks.real, -checks.MAX_SNR_DB, checks.MAX_SNR_DB)
_LOSS = checks.field(checks.real, 0, checks.MAX_SNR_DB)


@attrs.frozen(kw_only=True)
class LinkBudget:
    """A radar whose SNR per sample is P·G_t·G_r·λ²·σ / ((4π)³·R_t²·R_r²·k·T·B·F·L).

    Parameters
    ----------
    carrier : in hertz.
    power : P, in watts while the signal is on, over all transmit elements.
    tx_gain_db, rx_gain_db : the antennas' gains. With an array, give those of one element: the link
        adds the array's own.
    noise_figure_db, loss_db : F and L, 0 or more.
    temperature : T, in kelvin.

    >>> from waveforms import OFDM
    >>> radar = LinkBudget(carrier=1e9, power=1e6, tx_gain_db=20, rx_gain_db=20)
    >>> link = Link(OFDM(n_subcarriers=64, sample_rate=5e6))
    >>> print(f"{radar.snr_db(range=50e3, rcs=1, link=link):.2f}")
    5.59
    """

    carrier: float = attrs.field(validator=_POSITIVE)
    power: float = attrs.field(validator=_POSITIVE)
    tx_gain_db: float = attrs.field(default=0.0, validator=_GAIN)
    rx_gain_db: float = attrs.field(default=0.0, validator=_GAIN)
    noise_figure_db: float = attrs.field(default=0.0, validator=_LOSS)
    loss_db: float = attrs.field(default=0.0, validator=_LOSS)
    temperature: float = attrs.field(default=290.0, validator=_POSITIVE)

    def snr_db(
        self,
        *,
        range: ArrayLike,
        rcs: ArrayLike,
        link: Link | None = None,
        symbols: Source | None = None,
        rx_range: ArrayLike | None = None,
        bandwidth: ArrayLike | None = None,
        duty_cycle: float | None = None,
    ) -> Array:
        """Return the SNR in dB of a target, as `snr_db=` of the bounds and studies takes it.

        Parameters
        ----------
        range, rcs : array_like
            The target's distance from the transmitter in metres, and its cross-section in square metres.
        link, symbols : optional
            The link, and the source or frame that it sends; by default the waveform's own. They give the
            noise bandwidth and the duty cycle. A frame is scaled to mean power 1, which a transmitter cannot
            do by saving up its power, so any silence in the frame lowers the SNR.
        rx_range : array_like, optional
            The distance to the receiver in metres, if that is not at the transmitter.
        bandwidth, duty_cycle : optional
            Instead of a link: the noise bandwidth in hertz, and the share of the time that the signal is on.

        Returns
        -------
        ndarray
            `range`, `rcs`, `rx_range` and `bandwidth` broadcast to its shape.
        """
        if link is not None:
            if bandwidth is not None or duty_cycle is not None:
                raise ValueError(
                    f"bandwidth={checks.show(bandwidth)} and duty_cycle={duty_cycle} follow from link; pass "
                    "the link or those, not both."
                )
            share = _duty_cycle(link, symbols)
            agreed_carrier("The link budget", self.carrier, link.carrier)
            bandwidth = under_pulses(link.waveform).sample_rate
        elif bandwidth is None or symbols is not None:
            raise ValueError(
                f"link=None, with bandwidth={checks.show(bandwidth)} and symbols={checks.show(symbols)}; "
                "pass link= and any symbols=, or bandwidth= and any duty_cycle=."
            )
        else:
            share = 1.0 if duty_cycle is None else checks.positive("duty_cycle", duty_cycle)
            checks.real("duty_cycle", share, 0, 1)
        metres = _decibels("range", range, "metres")
        area = _decibels("rcs", rcs, "square metres, not dBsm")
        hertz = _decibels("bandwidth", bandwidth, "hertz")
        back = metres if rx_range is None else _decibels("rx_range", rx_range, "metres")
        duty = 10 * np.log10(share)
        try:
            scene = area - 2 * (metres + back) - hertz + duty
        except ValueError:
            shapes = f"range, rcs and bandwidth have shapes {metres.shape}, {area.shape} and {hertz.shape}"
            if rx_range is not None:
                shapes += f", and rx_range {back.shape}"
            raise ValueError(f"{shapes}; pass shapes that broadcast together.") from None
        factors = [
            self.power,
            SPEED_OF_LIGHT if link is None else link.wave_speed,
            self.carrier,
            4 * np.pi,
            BOLTZMANN,
            self.temperature,
        ]
        radar = 10 * np.log10(factors) @ [1, 2, -2, -3, -1, -1]
        return scene + radar + self.tx_gain_db + self.rx_gain_db - self.noise_figure_db - self.loss_db


def _duty_cycle(link: Link, source: Source | None) -> float:
    """Return 1 over the power of a sample while the signal is on.

    The transmitter's watts are those of such a sample, and `snr_db` is that of a sample of power 1. For a
    frame of mean power 1 this is the share of the time that it is on.
    """
    model = model_of(link)
    waveform = under_pulses(link.waveform)
    source = model.streams.source(source)
    frames = max(_DRAWN // model.sent_size, 2)
    by_element = model.by_element(model.streams.draw(np.random.default_rng(0), frames, source))
    gain = float(on_power(waveform, by_element)[1].gain)
    if isinstance(waveform, LinearWaveform) and abs(gain - 1) < _SAMPLING_ERROR:
        gain = 1.0

    symbol_power = 1.0
    if (moments := model.streams.moments(source)) is not None:  # a fixed frame has a scale of its own
        mean, variance = moments
        symbol_power = power(model.by_element(mean[None])).sum() / waveform.frame_size + variance.mean()
    # Rounding errors must not tell two equal links apart, nor a stored study from itself.
    return _nearest_fraction(1 / (gain * symbol_power))


def _nearest_fraction(value: float) -> float:
    """Return `value` without its rounding errors, if it is a ratio of two counts."""
    fraction = float(Fraction(value).limit_denominator(2**16))
    return fraction if isclose(fraction, value, rel_tol=1e-12) else value


def _decibels(name: str, value: ArrayLike, units: str) -> Array:
    values = checks.array(name, value)
    if np.any(values <= 0):
        raise ValueError(f"{name}={values.min():g} is not positive; pass {units}, above 0.")
    return 10 * np.log10(values)
