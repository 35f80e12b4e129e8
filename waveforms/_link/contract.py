"""The checks of a user's waveform or channel against what links assume of it.

The fast paths assume that a link is repeatable and linear, that it treats each frame of a batch on its own,
and that a channel's optional methods agree with its `response`. Each check here sends the frames that it is
given through the user's code, and returns a `Fault` if the result breaks an assumption.

Two modules call the checks. `first_use` probes every new object with two frames, and its faults become
warnings. `conformance` uses more frames and tighter tolerances when the user asks, and raises an error.
"""

from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from waveforms._arrays import Array
from waveforms._channels.channel import Channel
from waveforms._channels.echoes import GenericEchoes
from waveforms._modulation.probes import TOLERANCE, relative_error
from waveforms._modulation.waveform import Waveform

_FrameIndex = slice | tuple[int, ...]


class Fault(NamedTuple):
    """An assumption that a user's class breaks.

    Attributes
    ----------
    text : str
        The message, which names the member at fault and the remedy.
    fatal : bool
        Whether a built-in channel would give another echo than the user meant, so that `Link` refuses it.
    nonlinear : bool
        Whether the link is not a fixed linear map of each frame, so that closed-form averages do not hold.
    """

    text: str
    fatal: bool = False
    nonlinear: bool = False


def mismatch(actual: Any, expected: Any) -> float:
    """Return the relative error of `actual`, which is infinite if it has the wrong shape or holds NaN."""
    actual = np.asarray(actual)
    expected = np.asarray(expected)
    if actual.shape != expected.shape:
        return np.inf
    return relative_error(actual, expected)


def disagreement(
    actual: Any, expected: Any, problem: str, remedy: str, tolerance: float = TOLERANCE
) -> Fault | None:
    """Return a fault that states `problem` and `remedy`, unless `actual` is `expected` within `tolerance`."""
    error = mismatch(actual, expected)
    if error > tolerance:
        return Fault(f"{problem} (relative error {error:.2g}); {remedy}.")
    return None


def hook_fault(
    name: str, hook: Callable[[Array], Array], frames: Array, singles: Iterable[_FrameIndex] | None = None
) -> Fault | None:
    """Check that a waveform's `hook` is a fixed linear map of each frame. See `_linear_map_fault`."""
    return _linear_map_fault(name, hook, frames, (), singles, "act on the last two axes only")


def response_fault(
    channel: Channel, waveform: Waveform, symbols: Array, delay: Array, doppler: Array
) -> Fault | None:
    """Check that a channel's `response` is a fixed linear map of each frame.

    `symbols` is shaped (frames, M·N). `delay` and `doppler` are in working units, and shaped (frames,).
    """

    def response(symbols: Array, delay: Array, doppler: Array) -> Array:
        return GenericEchoes(channel, waveform, symbols).echo(delay, doppler)

    name = f"{type(channel).__name__}.response"
    batch_remedy = "give frame k its own delay[k] and doppler[k], as in delay[:, None]"
    return _linear_map_fault(name, response, symbols, (delay, doppler), None, batch_remedy)


def _linear_map_fault(
    name: str,
    function: Callable[..., Array],
    frames: Array,
    parameters: Sequence[Array],
    singles: Iterable[_FrameIndex] | None,
    batch_remedy: str,
) -> Fault | None:
    """Return a fault if `function` is random, mixes the frames of a batch, or is not linear.

    Parameters
    ----------
    name : str
        What messages call the function.
    function : callable
        It is called as ``function(frames, *parameters)``.
    frames : ndarray
        A batch of two frames or more.
    parameters : sequence of ndarray
        Further arguments, with one value per frame.
    singles : iterable of indices, or None
        The indices that take single frames out of the batch. With None, each frame becomes a batch of one.
    batch_remedy : str
        What to do if the function mixes frames.
    """

    def apply(inputs: Array, index: _FrameIndex = slice(None)) -> Array:
        return np.asarray(function(inputs[index].copy(), *(values[index] for values in parameters)))

    outputs = apply(frames)
    if mismatch(apply(frames), outputs) > TOLERANCE:
        return Fault(
            f"{name} differs from call to call, so bounds and estimates have no meaning; keep no state, and "
            "put what is random in an Impairment.",
            nonlinear=True,
        )

    if singles is None:
        singles = [slice(k, k + 1) for k in range(len(frames))]
    for index in singles:
        problem = f"{name} treats a frame differently in a batch"
        fault = disagreement(outputs[index], apply(frames, index), problem, batch_remedy)
        if fault:
            return fault._replace(nonlinear=True)

    # One weight is small and the other is large and imaginary, which reveals clipping and conjugates.
    other_frames = frames[::-1]
    error = mismatch(apply(frames / 8 + 2j * other_frames), outputs / 8 + 2j * apply(other_frames))
    if error > TOLERANCE:
        return Fault(
            f"{name} is not linear in the symbols (relative error {error:.2g}). Bounds with known data allow "
            "for that, by sampling. Estimators, rates, bit errors and bounds with unknown data do not. "
            "Remove clipping, offsets and conjugates: send known words as pilots, and put distortion in an "
            "Impairment.",
            nonlinear=True,
        )
    return None


def derivatives_fault(
    channel: Channel, waveform: Waveform, symbols: Array, delay: Array, doppler: Array, tolerance: float
) -> Fault | None:
    """Compare a channel's `derivatives` with finite differences of its `response`.

    The arguments are shaped as for `response_fault`.
    """
    name = f"{type(channel).__name__}.derivatives"
    actual = channel.derivatives(waveform, *_copies(symbols, delay, doppler))
    expected = Channel.derivatives(channel, waveform, *_copies(symbols, delay, doppler))
    for axis, (title, unit) in enumerate([("delay", "sample"), ("Doppler", "subcarrier spacing")]):
        problem = f"{name} disagrees with its response, by finite differences in {title}"
        remedy = (
            f"links use it all the same, so give it per {unit} and check its sign, or remove the override"
        )
        fault = disagreement(actual[axis], expected[axis], problem, remedy, tolerance)
        if fault:
            return fault
    return None


def correlate_fault(
    channel: Channel,
    waveform: Waveform,
    symbols: Array,
    received: Array,
    delays: Array,
    dopplers: Array,
    tolerance: float,
) -> Fault | None:
    """Compare a channel's `correlate` with the default one, on the grid `delays` × `dopplers`."""
    arguments = symbols, received, delays, dopplers
    products, energies = channel.correlate(waveform, *_copies(*arguments))
    expected_products, expected_energies = Channel.correlate(channel, waveform, *_copies(*arguments))
    energies = np.broadcast_to(energies, expected_energies.shape)  # they may be constant along an axis
    problem = f"{type(channel).__name__}.correlate disagrees with its response"
    remedy = "links use it all the same, so return aᴴy and ‖a‖² for a = response, or remove the override"
    fault = disagreement(products, expected_products, problem, remedy, tolerance)
    return fault or disagreement(energies, expected_energies, problem, remedy, tolerance)


def propagate_fault(
    channel: Channel, waveform: Waveform, symbols: Array, echo: Array, delay: Array, doppler: Array
) -> Fault | None:
    """Compare a channel's `propagate` with the `echo` that its `response` gives for `symbols`."""
    samples = channel.propagate(waveform, waveform.modulate(symbols), *_copies(delay, doppler))
    problem = f"{type(channel).__name__}.propagate disagrees with its response"
    remedy = "links without impairments use response, so override both in the same way"
    return disagreement(waveform.demodulate(samples), echo, problem, remedy)


def _copies(*arrays: Array) -> list[Array]:
    """Copy the arguments of a user's method, which might write to them."""
    return [array.copy() for array in arrays]
