"""Thorough checks of a user's waveform or channel, which raise an error that says what to fix.

They run the checks of `contract` on a larger batch than `first_use` does, and add those that are too slow or
too strict for every link: the adjoint, the stated chirp rates and the scale of the signals.
"""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from waveforms import _checks as checks
from waveforms._arrays import Array, energy
from waveforms._channels.channel import Channel
from waveforms._channels.echoes import GenericEchoes
from waveforms._link.contract import (
    Fault,
    correlate_fault,
    derivatives_fault,
    disagreement,
    hook_fault,
    response_fault,
)
from waveforms._link.first_use import link_faults, waveform_faults
from waveforms._link.link import Link, model_of
from waveforms._modulation.linear import LinearWaveform
from waveforms._modulation.probes import TOLERANCE, daft_rates, probe, require_unitary
from waveforms._modulation.waveform import Waveform, returned, to_blocks
from waveforms._subclasses import ConformanceWarning, warn_of
from waveforms._symbols.probe import source_faults
from waveforms._symbols.sources import SymbolSource

_WAVEFORM_BATCH = (2, 3)  # two axes of unequal length reveal a hook that assumes one axis, or swaps them
_CHANNEL_FRAMES = 6
_LARGEST_DOPPLER = 0.4  # subcarrier spacings
_DERIVATIVE_TOLERANCE = 1e-5  # leaves room for the error of finite differences
_POWER_SYMBOLS = 2**14  # these give the mean power of Gaussian symbols to about 1%
_POWER_TOLERANCE = 0.1


class ConformanceError(AssertionError):
    """A waveform, channel or estimator breaks the contract of its base class.

    `check_waveform`, `check_channel` and `estimators.check_estimator` raise it. The message names the method
    at fault and the remedy.

    Examples
    --------
    >>> from waveforms import OFDM
    >>> __name__ = "__main__"  # as in your own script, since the package's own classes are not probed
    >>> class TooLoud(OFDM):
    ...     def synthesize(self, grid):
    ...         return 2 * super().synthesize(grid)
    >>> try:
    ...     check_waveform(TooLoud(n_subcarriers=16, sample_rate=1e6))
    ... except ConformanceError as error:
    ...     print(str(error).split(";")[0])
    TooLoud.synthesize multiplies a frame's energy by 4
    """


@contextmanager
def reporting(name: str) -> Iterator[None]:
    """Turn an exception from the user's class called `name` into a `ConformanceError`."""
    try:
        yield
    except (ValueError, IndexError, TypeError) as error:
        message = str(error)
        if "read-only" in message:
            message = f"{name} writes to its argument; work on a copy: {message}"
        elif name not in message:
            message = f"{name} failed on a batch of frames: {message}"
        raise ConformanceError(message) from error


def _refuse(fault: Fault | None) -> None:
    """Raise the result of a check as a `ConformanceError`, if it is a fault."""
    if fault:
        raise ConformanceError(fault.text)


def faults_of(link: Link, source: SymbolSource) -> list[str]:
    """Return the text of each `ConformanceWarning` that `link` and `source` give."""
    grid_shape = link.waveform.n_symbols, link.waveform.n_subcarriers
    texts = [fault.text for fault in link_faults(link.waveform, link.channel)]
    return texts + source_faults(source, grid_shape)


def check_waveform(waveform: Waveform) -> None:
    """Check that a waveform of your own keeps the contract of its base class.

    The modulator and the demodulator must be repeatable and linear, and must treat each frame of a batch on
    its own. A `Waveform` must be unitary, and the `adjoint` of a `LinearWaveform` must match its `transmit`.
    Any stated `chirp_rates` must be true, and the default symbols must have mean power 1. The check also
    reports a faulty prefix, and overrides that links would ignore.

    Parameters
    ----------
    waveform : Waveform
        An instance of the class to check. A small frame is enough.

    Raises
    ------
    ConformanceError
        At the first fault that would make results wrong. The message says what to fix.

    Warns
    -----
    ConformanceWarning
        For each lesser fault, such as a silent prefix.

    Examples
    --------
    A waveform that passes gives no output.

    >>> from waveforms import OFDM
    >>> check_waveform(OFDM(n_subcarriers=16, sample_rate=1e6, prefix_length=2))
    """
    checks.instance("waveform", waveform, Waveform, "OFDM(...)")
    name = type(waveform).__name__
    symbols = probe(*_WAVEFORM_BATCH, waveform.frame_size)
    singles = list(np.ndindex(_WAVEFORM_BATCH))  # frames with no batch axis at all
    modulator = "transmit" if isinstance(waveform, LinearWaveform) else "synthesize or prefix"
    with reporting(name):
        samples = waveform.modulate(symbols)
        _refuse(hook_fault(f"{name}.{modulator}", waveform.modulate, symbols, singles))
        _refuse(hook_fault(f"{name}.analyze", waveform.demodulate, samples, singles))
        require_unitary(waveform)
        for fault in waveform_faults(waveform):
            if fault.fatal or fault.nonlinear:
                _refuse(fault)
        warn_of(fault.text for fault in waveform_faults(waveform))
        if isinstance(waveform, LinearWaveform):
            _check_adjoint(waveform, symbols, samples)
        if waveform.chirp_rates is not None and daft_rates(waveform) is None:
            raise ConformanceError(
                f"{name} is not the inverse DAFT that chirp_rates states; return None from chirp_rates."
            )
        _check_source_power(waveform)


def _check_adjoint(waveform: LinearWaveform, symbols: Array, samples: Array) -> None:
    """Run the dot test (Tᴴy)ᴴ·x = yᴴ·(T·x), for the `symbols` x, their `samples` T·x and a random y."""
    received = probe(*samples.shape)
    grid_shape = (*symbols.shape[:-1], waveform.n_symbols, waveform.n_subcarriers)
    adjoint = returned(waveform, "adjoint", waveform.adjoint(received), grid_shape).reshape(symbols.shape)
    among_symbols = (adjoint.conj() * symbols).sum(axis=-1)
    among_samples = (received.conj() * samples).sum(axis=-1)
    problem = f"{type(waveform).__name__}.adjoint is not the adjoint of transmit"
    _refuse(disagreement(among_symbols, among_samples, problem, "correct it, or remove the override"))


def _check_source_power(waveform: Waveform) -> None:
    """Check that the waveform's default symbols have mean power 1, as the SNR assumes."""
    n_frames = max(1, _POWER_SYMBOLS // waveform.frame_size)
    symbols = waveform.random_symbols(np.random.default_rng(0), n_frames)
    mean_power = np.mean(energy(symbols)) / waveform.frame_size
    problem = f"{type(waveform).__name__}.default_source has mean power {mean_power:.3g}"
    _refuse(disagreement(mean_power, 1.0, problem, "scale it to 1", _POWER_TOLERANCE))


def check_channel(channel: Channel, waveform: Waveform) -> None:
    """Check that a channel of your own keeps the contract of `Channel`.

    Its `response` must be repeatable and linear, must treat each frame of a batch on its own, and must
    roughly keep a frame's energy. Its `derivatives`, `correlate` and `propagate` must agree with `response`.

    Parameters
    ----------
    channel : Channel
        An instance of the class to check.
    waveform : Waveform
        The waveform to send through it. The delays that are tried lie within its prefix, or within one sample
        if it has none.

    Raises
    ------
    ConformanceError
        At the first fault. The message says what to fix.

    Examples
    --------
    A channel that passes gives no output.

    >>> from waveforms import OFDM, CyclicChannel
    >>> check_channel(CyclicChannel(), OFDM(n_subcarriers=16, sample_rate=1e6, prefix_length=2))
    """
    with warnings.catch_warnings(action="ignore", category=ConformanceWarning):  # they become errors below
        model = model_of(Link(waveform, channel))
    low, high = np.clip((0, max(waveform.prefix_length, 1)), *model.coordinates[0].limits)
    rng = np.random.default_rng(0)
    delay = rng.uniform(low, high, _CHANNEL_FRAMES)
    doppler = rng.uniform(-_LARGEST_DOPPLER, _LARGEST_DOPPLER, _CHANNEL_FRAMES)
    symbols = probe(_CHANNEL_FRAMES, model.sent_size)
    echoes = GenericEchoes(channel, waveform, symbols)
    with reporting(type(channel).__name__):
        _refuse(response_fault(channel, waveform, symbols, delay, doppler))
        _check_energy(echoes, low)
        if high > low:
            _check_derivatives(echoes, delay, doppler)
        received = echoes.echo(delay, doppler)
        grid = np.sort(delay[:3]), np.sort(doppler[:2])  # unequal lengths reveal swapped axes
        _refuse(correlate_fault(channel, waveform, symbols, received, *grid, TOLERANCE))
    n_waveform_faults = len(waveform_faults(waveform))  # those come first, and are for `check_waveform`
    for fault in link_faults(waveform, channel)[n_waveform_faults:]:
        _refuse(fault)


def _check_energy(echoes: GenericEchoes, delay: float) -> None:
    """Check that the echo of a target at rest, at `delay` samples, has the energy sent to within 3 dB."""
    echo = echoes.echo(np.array([delay]), np.zeros(1))
    sent = to_blocks(echoes.waveform, echoes.symbols).reshape(len(echo), -1)
    energy_gain = np.mean(energy(echo) / energy(sent))
    if not 0.5 < energy_gain < 2:
        raise ConformanceError(
            f"{type(echoes.channel).__name__}.response multiplies the energy by {energy_gain:.3g} at the "
            "smallest delay; scale it to about 1, since the target's gain alone sets the SNR."
        )


def _check_derivatives(echoes: GenericEchoes, delay: Array, doppler: Array) -> None:
    """Check that the derivatives agree with the response, and that the response depends on the delay."""
    channel = echoes.channel
    by_delay = echoes.jacobian(delay, doppler)[:, 1]  # this refuses wrong shapes and NaN
    _refuse(
        derivatives_fault(channel, echoes.waveform, echoes.symbols, delay, doppler, _DERIVATIVE_TOLERANCE)
    )
    if np.any(delay % 1) and not by_delay.any():
        raise ConformanceError(
            f"{type(channel).__name__}.response does not change with a fractional delay; do not round the "
            "delay."
        )
