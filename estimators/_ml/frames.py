"""What a receiver knows of a frame whose data it does not: the pilots, and the power of the data."""

from typing import NamedTuple

import attrs
import numpy as np

from estimators._base.estimator import UnsuitableLinkError
from waveforms import SymbolSource
from waveforms._core import Array, LinkModel, checks

optional_frame = attrs.validators.optional(
    checks.field(checks.instance, SymbolSource, "PilotFrame.embedded(waveform)")
)


class Layout(NamedTuple):
    """The mean and the variance of each symbol, flat."""

    pilots: Array
    data_power: Array


def layout_of(owner: str, frame: SymbolSource, model: LinkModel, sent: Array) -> Layout:
    """The layout of `frame`, if the frames `sent` are its pilots, with or without their data."""
    if model.sent_size != model.waveform.frame_size:
        raise UnsuitableLinkError(
            f"{owner} needs one stream, but the link sends {model.streams[0]}, whose pilots would be alike; "
            "pass precoder=tx_array.beam(angle), or use a receive array alone."
        )
    moments = frame.moments((model.waveform.n_symbols, model.waveform.n_subcarriers))
    if moments is None or not np.any(moments[0]):
        raise UnsuitableLinkError(
            f"{owner} needs pilots and the power of the data, but frame={checks.show(frame)} states no "
            f"{'moments' if moments is None else 'pilots'}; use a PilotFrame with a pilot share above 0."
        )
    pilots, data_power = np.ravel(moments[0]).astype(complex), np.ravel(moments[1]).astype(float)
    differs, data = np.abs(sent - pilots) > 1e-6 * np.abs(pilots).max(), data_power > 0
    with_data = differs[:, data & (pilots == 0)].any(axis=1) | differs[:, data].all(axis=1)
    if differs[:, ~data].any() or differs[~with_data].any():
        raise UnsuitableLinkError(
            f"symbols does not hold the pilots of frame={checks.show(frame)}; pass frame.pilots to {owner}, "
            "and the frame that was sent."
        )
    return Layout(pilots, data_power)


class Heard(NamedTuple):
    """Flat `frames` divided by `scale` to a mean power of 1 or less, and the `noise` power in each."""

    frames: Array
    noise: Array
    scale: Array

    def take(self, index: Array | slice) -> "Heard":
        return Heard(self.frames[index], self.noise[index], self.scale[index])


class Data(NamedTuple):
    """The LMMSE estimate of each data symbol, and the `share` of its variance that this explains."""

    mean: Array
    share: Array
