"""Probe a user's waveform or channel once, when it is first used.

The probe runs the checks of `contract` on two frames. It also looks for overrides that have no effect,
because the fast paths go by a waveform's hooks and not by the members derived from them. Built-in classes are
not probed. An exception during a probe is ignored, since the real work will raise it again.
"""

from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import attrs
import numpy as np

from waveforms._arrays import Array
from waveforms._channels.channel import Channel
from waveforms._channels.echoes import GenericEchoes
from waveforms._channels.fast import FastChannel
from waveforms._link.contract import (
    Fault,
    correlate_fault,
    derivatives_fault,
    hook_fault,
    mismatch,
    propagate_fault,
    response_fault,
)
from waveforms._modulation.linear import LinearWaveform
from waveforms._modulation.linear_chirp import LinearChirp
from waveforms._modulation.probes import TOLERANCE, prefix_weights, probe
from waveforms._modulation.pulse_shaped import PulseShaped
from waveforms._modulation.waveform import Waveform
from waveforms._subclasses import built_in, defined_here, once, overrides

# The members that a waveform derives from its hooks, each with what to do instead of overriding it.
_DERIVED_MEMBERS = {
    "modulate": "put it in synthesize or prefix, or in the transmit of a LinearWaveform",
    "demodulate": "put it in analyze, or in an Impairment at the receiver",
    "frame_size": "set n_symbols and n_subcarriers, or override used_columns",
    "subcarrier_spacing": "set sample_rate, since the spacing is sample_rate / n_subcarriers",
    "n_samples": "override symbols_per_prefix, or subclass LinearWaveform",
    "sample_times": "override symbols_per_prefix, or subclass LinearWaveform",
    "random_symbols": "override default_source",
}
# Ignoring an override of one of these would give another echo than the user meant.
_FATAL_OVERRIDES = ("modulate", "demodulate", "frame_size", "subcarrier_spacing")
_UNITARY_HOOKS = ("synthesize", "analyze", "prefix", "symbols_per_prefix", "chirp_rates")

_SHORTCUT_TOLERANCE = 1e-3  # well above the error of finite differences
_PROBE_DELAY = 0.381966  # samples; the golden section is far from the simple fractions where echoes may jump
_PROBE_DOPPLER = 0.2  # resolution cells


@once
def link_faults(waveform: Waveform, channel: Channel) -> tuple[Fault, ...]:
    """Return the `waveform_faults`, followed by the faults of `channel` with that waveform."""
    faults = list(waveform_faults(waveform))
    has_built_in_response = isinstance(channel, FastChannel) and channel._keeps("response")
    if not has_built_in_response:  # a user's response may well call what the waveform overrides
        faults = [fault._replace(fatal=False) for fault in faults]
    if not built_in(channel) and not any(fault.nonlinear for fault in faults):
        faults += _until_error(_channel_faults(channel, waveform))
    return tuple(faults)


@once
def waveform_faults(waveform: Waveform) -> tuple[Fault, ...]:
    """Return the faults that a probe finds in `waveform`."""
    if built_in(waveform):
        return ()
    symbols = probe(2, waveform.n_symbols * waveform.n_subcarriers)
    faults: list[Fault] = []
    if isinstance(waveform, PulseShaped):
        # It calls the inner modulate and keeps every sample, so the inner overrides do take effect.
        faults += [fault for fault in waveform_faults(waveform.waveform) if fault.nonlinear]
    faults += _ignored_overrides(waveform, symbols)
    if isinstance(waveform, LinearWaveform):
        faults += _until_error(_transmit_faults(waveform, symbols))
    else:
        faults += _until_error(_unitary_hook_faults(waveform, symbols))
    return tuple(faults)


def _until_error(results: Iterator[Fault | None]) -> list[Fault]:
    """Collect the faults among the `results` of some checks, until the user's code raises an exception."""
    faults = []
    with suppress(Exception):
        for fault in results:
            if fault:
                faults.append(fault)
    return faults


def _ignored_overrides(waveform: Waveform, symbols: Array) -> Iterator[Fault]:
    """Yield a fault for each override that should change something, but that links never call."""
    name = type(waveform).__name__
    is_linear = isinstance(waveform, LinearWaveform)
    base = next(ancestor for ancestor in type(waveform).__mro__ if defined_here(ancestor))
    for member, remedy in _DERIVED_MEMBERS.items():
        if not overrides(waveform, base, member) or (is_linear and member == "subcarrier_spacing"):
            continue
        with suppress(Exception):
            overridden = _evaluate(waveform, type(waveform), member, symbols)
            inherited = _evaluate(waveform, base, member, symbols)
            if mismatch(overridden, inherited) > TOLERANCE:
                yield Fault(
                    f"{name}.{member} is overridden, but links and bounds use the hooks from which it is "
                    f"derived; {remedy}.",
                    fatal=member in _FATAL_OVERRIDES,
                )
    if is_linear:
        for member in _UNITARY_HOOKS:
            if overrides(waveform, LinearWaveform, member):
                yield Fault(f"{name}.{member} is never used by a LinearWaveform; put it in transmit.")


def _evaluate(waveform: Waveform, owner: type, member: str, symbols: Array) -> Any:
    """Evaluate `member` as the class `owner` defines it. A method is called on a fixed input."""
    is_inherited = owner is not type(waveform)
    value = getattr(owner, member).__get__(waveform) if is_inherited else getattr(waveform, member)
    if member == "modulate":
        return value(symbols.copy())
    if member == "demodulate":
        return value(probe(*waveform._samples(symbols).shape))
    if member == "random_symbols":
        return value(np.random.default_rng(0), 2)
    return value


def _transmit_faults(waveform: LinearWaveform, symbols: Array) -> Iterator[Fault | None]:
    """Check the `transmit` of a linear waveform."""
    name = type(waveform).__name__
    yield hook_fault(f"{name}.transmit", waveform._samples, symbols)
    if not waveform.prefix_length:
        return
    without_prefix = attrs.evolve(waveform, prefix_length=0)
    if mismatch(without_prefix._samples(symbols), waveform._samples(symbols)) <= TOLERANCE:
        yield Fault(
            f"{name}.transmit makes no use of prefix_length={waveform.prefix_length}, and nothing else adds "
            "a prefix; add it there, or pass 0."
        )


def _unitary_hook_faults(waveform: Waveform, symbols: Array) -> Iterator[Fault | None]:
    """Check the `synthesize`, `analyze` and `prefix` of a unitary waveform."""
    name = type(waveform).__name__
    yield hook_fault(f"{name}.synthesize", waveform._to_blocks, symbols)
    blocks = waveform._to_blocks(symbols)
    yield hook_fault(f"{name}.analyze", waveform._from_blocks, blocks)
    if not waveform.prefix_length:
        return
    yield hook_fault(f"{name}.prefix", waveform.prefix, blocks)
    weights = prefix_weights(waveform)
    is_silent = weights is not None and not weights.any()
    if is_silent and type(waveform).prefix is not LinearChirp.prefix:  # a chirp's idle time is meant
        yield Fault(
            f"{name}.prefix is silent, and the receiver drops that guard, which holds the echo's tail. To "
            "keep that energy, pad with zeros in the transmit of a LinearWaveform."
        )


def _channel_faults(channel: Channel, waveform: Waveform) -> Iterator[Fault | None]:
    """Check a channel's `response`, and then the optional methods that the user wrote, at one target."""
    symbols = probe(2, waveform.frame_size)
    low, high = np.clip((0, 1), *channel.delay_range(waveform))
    delay = np.array([low + _PROBE_DELAY * (high - low)])
    doppler = np.array([_PROBE_DOPPLER / waveform.n_symbols])
    fault = response_fault(channel, waveform, symbols, delay.repeat(2), doppler.repeat(2))
    if fault:
        yield fault
        return

    frame = symbols[:1]
    echo = GenericEchoes(channel, waveform, frame).echo(delay, doppler)
    if not defined_here(type(channel).derivatives):
        yield derivatives_fault(channel, waveform, frame, delay, doppler, _SHORTCUT_TOLERANCE)
    if not defined_here(type(channel).correlate):
        yield correlate_fault(channel, waveform, frame, echo, delay, doppler, _SHORTCUT_TOLERANCE)
    if not defined_here(type(channel).propagate):
        yield propagate_fault(channel, waveform, frame, echo, delay, doppler)
