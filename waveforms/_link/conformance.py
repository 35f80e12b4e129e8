"""Conformance checks for a user's waveform or channel. A failure says what to fix."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from waveforms import _checks as checks
from waveforms._arrays import Array, energy
from waveforms._channels.channel import Channel
from waveforms._channels.echoes import HookEchoes
from waveforms._link.first_use import link_faults, waveform_faults
from waveforms._link.link import Link, model_of
from waveforms._modulation.linear import LinearWaveform
from waveforms._modulation.probes import TOLERANCE, daft_rates, probe, relative_error, require_unitary
from waveforms._modulation.waveform import Waveform, returned, to_blocks
from waveforms._subclasses import ConformanceWarning, warn_of
from waveforms._symbols.probe import source_faults
from waveforms._symbols.sources import SymbolSource

_FRAMES = 6


class ConformanceError(AssertionError):
    """A waveform, channel or estimator breaks its base class's contract."""


def expect(found: Array, wanted: Array, fault: str, remedy: str, tolerance: float = TOLERANCE) -> None:
    """Raise `ConformanceError` unless `found` is `wanted`."""
    error = relative_error(found, wanted)
    if not error <= tolerance:
        raise ConformanceError(f"{fault} (relative error {error:.2g}); {remedy}.")


@contextmanager
def reporting(name: str) -> Iterator[None]:
    """Turn an exception from the code under test into a `ConformanceError`."""
    try:
        yield
    except (ValueError, IndexError, TypeError) as error:
        hint = "" if name in str(error) else f"{name} failed on a batch of frames: "
        if "read-only" in str(error):
            hint = f"{name} writes to its argument; work on a copy: "
        raise ConformanceError(f"{hint}{error}") from error


def faults_of(link: Link, source: SymbolSource) -> list[str]:
    """Each `ConformanceWarning` that the two give."""
    shape = link.waveform.n_symbols, link.waveform.n_subcarriers
    return [each.text for each in link_faults(link.waveform, link.channel)] + source_faults(source, shape)


def check_waveform(waveform: Waveform) -> None:
    """Check batching, linearity, energy, the inverse or adjoint, the prefix, any stated chirp rates and
    the members that a subclass should leave alone.

    >>> from waveforms import OFDM
    >>> check_waveform(OFDM(n_subcarriers=16, sample_rate=1e6, prefix_length=2))
    """
    checks.instance("waveform", waveform, Waveform, "OFDM(...)")
    name, x = type(waveform).__name__, probe(2, _FRAMES // 2, waveform.frame_size)
    with reporting(name):
        samples = waveform.modulate(x)
        for hook, apply, given in (
            (
                "transmit" if isinstance(waveform, LinearWaveform) else "synthesize or prefix",
                waveform.modulate,
                x,
            ),
            ("analyze", waveform.demodulate, samples),
        ):
            alone = np.array([[apply(frame) for frame in row] for row in given])
            remedy = "act on the last two axes only, and keep no state"
            expect(apply(given), alone, f"{name}.{hook} treats a frame differently in a batch", remedy)
            mixed = apply(given[0] + 2j * given[1])
            expect(
                mixed,
                alone[0] + 2j * alone[1],
                f"{name}.{hook} is not linear",
                "remove clipping, offsets and conjugates",
            )
        require_unitary(waveform)
        for fault in waveform_faults(waveform):
            if fault.fatal or fault.nonlinear:
                raise ConformanceError(fault.text)
        warn_of(each.text for each in waveform_faults(waveform))
        if isinstance(waveform, LinearWaveform):
            other = probe(*samples.shape)
            back = returned(
                waveform,
                "adjoint",
                waveform.adjoint(other),
                (*x.shape[:-1], waveform.n_symbols, waveform.n_subcarriers),
            )
            found, wanted = (
                (back.reshape(x.shape).conj() * x).sum(axis=-1),
                (other.conj() * samples).sum(axis=-1),
            )
            expect(
                found, wanted, f"{name}.adjoint is not that of transmit", "correct it, or remove the override"
            )
        if waveform.chirp_rates is not None and daft_rates(waveform) is None:
            raise ConformanceError(
                f"{name} is not the inverse DAFT that chirp_rates states; return None from chirp_rates."
            )
        drawn = waveform.random_symbols(np.random.default_rng(0), max(1, 2**14 // waveform.frame_size))
        level = np.mean(energy(drawn)) / waveform.frame_size
        expect(level, np.ones(()), f"{name}.default_source has mean power {level:.3g}", "scale it to 1", 0.1)


def check_channel(channel: Channel, waveform: Waveform) -> None:
    """Check batching, linearity, energy, the derivatives and the correlation.

    The derivatives and the correlation are compared with those made from `response` alone.

    >>> from waveforms import OFDM, CyclicChannel
    >>> check_channel(CyclicChannel(), OFDM(n_subcarriers=16, sample_rate=1e6, prefix_length=2))
    """
    with warnings.catch_warnings(action="ignore", category=ConformanceWarning):  # here they are errors
        model, name = model_of(Link(waveform, channel)), type(channel).__name__
    low, high = np.clip((0, max(waveform.prefix_length, 1)), *model.coordinates[0].limits)
    rng, x = np.random.default_rng(0), probe(_FRAMES, model.sent_size)
    delay, doppler = rng.uniform(low, high, _FRAMES), rng.uniform(-0.4, 0.4, _FRAMES)
    with reporting(name):
        echoes = HookEchoes(channel, waveform, x)
        echo = echoes.echo(delay, doppler)
        alone = np.concatenate(
            [echoes.take(np.array([k])).echo(delay[[k]], doppler[[k]]) for k in range(_FRAMES)]
        )
        remedy = "give frame k its own delay[k] and doppler[k], as in delay[:, None], and keep no state"
        expect(echo, alone, f"{name}.response treats a frame differently in a batch", remedy)
        turned = HookEchoes(channel, waveform, 2j * x).echo(delay, doppler)
        expect(
            turned,
            2j * echo,
            f"{name}.response is not linear in the symbols",
            "leave noise and distortion out",
        )
        at_rest = np.mean(
            energy(echoes.echo(np.array([low]), np.zeros(1)))
            / energy(to_blocks(waveform, x).reshape(len(x), -1))
        )
        if not 0.5 < at_rest < 2:
            raise ConformanceError(
                f"{name}.response multiplies the energy by {at_rest:.3g} at the least delay; scale it to "
                "about 1, since the SNR is that of the target's gain."
            )
        if high > low:
            _check_derivatives(echoes, delay, doppler)
        grid = waveform, x, echo, np.sort(delay[:3]), np.sort(doppler[:2])
        for found, wanted in zip(channel.correlate(*grid), Channel.correlate(channel, *grid), strict=True):
            remedy = "return aᴴy and ‖a‖² for a = response, or remove the override"
            expect(found, wanted, f"{name}.correlate disagrees with response", remedy)
    for fault in link_faults(waveform, channel)[len(waveform_faults(waveform)) :]:
        raise ConformanceError(fault.text)


def _check_derivatives(echoes: HookEchoes, delay: Array, doppler: Array) -> None:
    name = type(echoes.channel).__name__
    found = echoes.jacobian(delay, doppler)
    wanted = Channel.derivatives(echoes.channel, echoes.waveform, echoes.symbols, delay, doppler)
    for k, (what, unit) in enumerate((("delay", "sample"), ("Doppler", "subcarrier spacing"))):
        fault = f"{name}.derivatives disagrees with finite differences of response in {what}"
        expect(
            found[:, 1 + k],
            wanted[k],
            fault,
            f"give it per {unit} and check its sign, or remove the override",
            1e-5,
        )
    if np.any(delay % 1) and not found[:, 1].any():
        raise ConformanceError(
            f"{name}.response does not change with a fractional delay; do not round the delay."
        )
