"""The radar equation, which gives the SNR per sample from a transmitter's power and a target's range.

It is evaluated in decibels, so that no product can overflow. The tests compare it with the worked examples of
MathWorks' `radareqsnr`.
"""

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

BOLTZMANN = 1.380649e-23  # joules per kelvin
_DRAWN = 2**16  # symbols that stand for a random source
_SAMPLING_ERROR = 0.01  # the most by which those draws move a linear waveform's power

_POSITIVE = checks.field(checks.positive)
_GAIN = checks.field(checks.real, -checks.MAX_SNR_DB, checks.MAX_SNR_DB)
_LOSS = checks.field(checks.real, 0, checks.MAX_SNR_DB)


@attrs.frozen(kw_only=True)
class LinkBudget:
    """The power, gains and losses of a radar, which give a target's SNR by the radar equation.

    The SNR per sample is P·G_t·G_r·λ²·σ / ((4π)³·R_t²·R_r²·k·T·B·F·L). Here λ is the wavelength, σ the
    target's cross-section, R_t and R_r its distances from the transmitter and the receiver, k Boltzmann's
    constant, and B the noise bandwidth.

    Parameters
    ----------
    carrier : float
        The carrier frequency in hertz.
    power : float
        The power P in watts while the signal is on, summed over all transmit elements.
    tx_gain_db, rx_gain_db : float, default 0
        The antenna gains G_t and G_r in dB. With an array, give the gain of one element, since the link adds
        the array's own gain.
    noise_figure_db, loss_db : float, default 0
        The receiver's noise figure F and all other losses L, in dB. Each is 0 or more.
    temperature : float, default 290
        The reference temperature T of the noise, in kelvin.

    Examples
    --------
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
        link : Link, optional
            The link, which gives the noise bandwidth and, with `symbols`, the duty cycle.
        symbols : SymbolSource or array_like, optional
            The source or the frame that `link` sends. The default is the waveform's own. Sources have mean
            power 1, but a transmitter cannot save up its power, so any silence in their frames lowers the
            SNR.
        rx_range : array_like, optional
            The distance to the receiver in metres, if that is not at the transmitter.
        bandwidth : array_like, optional
            The noise bandwidth in hertz, if there is no `link`.
        duty_cycle : float, optional
            The share of the time that the signal is on, if there is no `link`. The default is 1.

        Returns
        -------
        ndarray
            The SNR per sample in dB, in the shape to which `range`, `rcs`, `rx_range` and `bandwidth`
            broadcast.
        """
        if link is not None:
            if bandwidth is not None or duty_cycle is not None:
                raise ValueError(
                    f"bandwidth={checks.show(bandwidth)} and duty_cycle={duty_cycle} follow from link; pass "
                    "the link or those, not both."
                )
            duty_cycle = _duty_cycle(link, symbols)
            agreed_carrier("The link budget", self.carrier, link.carrier)
            bandwidth = under_pulses(link.waveform).sample_rate
        elif bandwidth is None or symbols is not None:
            raise ValueError(
                f"link=None, with bandwidth={checks.show(bandwidth)} and symbols={checks.show(symbols)}; "
                "pass link= and any symbols=, or bandwidth= and any duty_cycle=."
            )
        else:
            duty_cycle = 1.0 if duty_cycle is None else checks.positive("duty_cycle", duty_cycle)
            checks.real("duty_cycle", duty_cycle, 0, 1)

        range_db = _decibels("range", range, "metres")
        rcs_db = _decibels("rcs", rcs, "square metres, not dBsm")
        bandwidth_db = _decibels("bandwidth", bandwidth, "hertz")
        rx_range_db = range_db if rx_range is None else _decibels("rx_range", rx_range, "metres")
        duty_cycle_db = 10 * np.log10(duty_cycle)
        try:
            scene_db = rcs_db - 2 * (range_db + rx_range_db) - bandwidth_db + duty_cycle_db
        except ValueError:
            shapes = f"{range_db.shape}, {rcs_db.shape} and {bandwidth_db.shape}"
            if rx_range is not None:
                shapes += f", and rx_range {rx_range_db.shape}"
            raise ValueError(
                f"range, rcs and bandwidth have shapes {shapes}; pass shapes that broadcast together."
            ) from None

        # These give P·λ² / ((4π)³·k·T), where λ is the wave's speed over the carrier.
        wave_speed = SPEED_OF_LIGHT if link is None else link.wave_speed
        factors = [self.power, wave_speed, self.carrier, 4 * np.pi, BOLTZMANN, self.temperature]
        exponents = [1, 2, -2, -3, -1, -1]
        radar_db = 10 * np.log10(factors) @ exponents
        return scene_db + radar_db + self.tx_gain_db + self.rx_gain_db - self.noise_figure_db - self.loss_db


def _duty_cycle(link: Link, source: Source | None) -> float:
    """Return 1 over the power of a sample while the signal is on.

    The transmitter's watts are those of such a sample, and `snr_db` is that of a sample of power 1. For a
    frame of mean power 1 this is the share of the time that it is on.
    """
    model = model_of(link)
    waveform = under_pulses(link.waveform)
    source = model.streams.source(source)
    n_frames = max(_DRAWN // model.sent_size, 2)
    symbols = model.streams.draw(np.random.default_rng(0), n_frames, source)
    _, total_on_power = on_power(waveform, model.by_element(symbols))
    gain = float(total_on_power.gain)
    if isinstance(waveform, LinearWaveform) and abs(gain - 1) < _SAMPLING_ERROR:
        gain = 1.0

    symbol_power = 1.0
    moments = model.streams.moments(source)
    if moments is not None:  # a fixed frame has a scale of its own
        mean, variance = moments
        symbol_power = power(model.by_element(mean[None])).sum() / waveform.frame_size + variance.mean()
    # Rounding errors must not tell two equal links apart, nor a stored study from itself.
    return _nearest_fraction(1 / (gain * symbol_power))


def _nearest_fraction(value: float) -> float:
    """Return `value` without its rounding errors, if it is a ratio of two counts."""
    fraction = float(Fraction(value).limit_denominator(2**16))
    return fraction if isclose(fraction, value, rel_tol=1e-12) else value


def _decibels(name: str, value: ArrayLike, units: str) -> Array:
    """Return the positive argument `name` in decibels. A refusal asks for these `units`."""
    values = checks.array(name, value)
    if np.any(values <= 0):
        raise ValueError(f"{name}={values.min():g} is not positive; pass {units}, above 0.")
    return 10 * np.log10(values)
