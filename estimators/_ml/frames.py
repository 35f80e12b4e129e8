"""What a receiver knows of a frame whose data it does not: the pilots, and the power of the data."""

from typing import NamedTuple, Self

import attrs
import numpy as np
from numpy.typing import ArrayLike

from estimators._base.estimator import Estimator, UnsuitableLinkError
from waveforms import SymbolSource
from waveforms._core import Array, LinkModel, SearchWindow, as_source, as_window, checks


@attrs.frozen
class PilotEstimator(Estimator):
    """An estimator that works from the pilots of a `frame`, which a study supplies if it has none."""

    window: SearchWindow = attrs.field(validator=checks.field(as_window))
    frame: SymbolSource | None = attrs.field(
        default=None, kw_only=True, validator=attrs.validators.optional(checks.field(as_source))
    )

    def _pair(
        self, model: LinkModel, received: ArrayLike, symbols: ArrayLike
    ) -> tuple[Array, Array, tuple[int, ...]]:
        """`FrameShapes.pair`, except that a study may skip a frame without pilots."""
        if not model.shapes.sent(symbols, allow_silent=True)[0].any():
            raise UnsuitableLinkError(
                f"{type(self).__name__} needs pilots, but symbols is all zeros; use a pilot share above 0."
            )
        return model.shapes.pair(received, symbols)

    def with_frame(self, frame: SymbolSource) -> Self:
        return attrs.evolve(self, frame=frame) if self.frame is None else self


def _noise(name: str, value: object) -> float | str:
    return checks.choice(name, value, ("known",)) if isinstance(value, str) else checks.positive(name, value)


@attrs.frozen
class KnownNoiseEstimator(PilotEstimator):
    """A `PilotEstimator` that needs the `noise_power` too. "known" has a study fill it in."""

    noise_power: float | str = attrs.field(default="known", kw_only=True, validator=checks.field(_noise))

    def with_noise_power(self, noise_power: float) -> Self:
        return attrs.evolve(self, noise_power=noise_power) if self.noise_power == "known" else self

    def _noise(self) -> float:
        if isinstance(self.noise_power, str):
            raise ValueError(
                "noise_power='known' works only inside MonteCarlo; pass the noise power a sample."
            )
        return self.noise_power


class FrameMoments(NamedTuple):
    """The mean and the variance of each symbol, flat."""

    pilots: Array
    data_power: Array


def layout_of(owner: str, frame: SymbolSource, model: LinkModel, sent: Array) -> FrameMoments:
    """The layout of `frame`, if the frames `sent` are its pilots, with or without their data."""
    _require_one_stream(owner, model)
    moments = model.streams.moments(frame)
    if moments is None or not np.any(moments[0]):
        raise UnsuitableLinkError(
            f"{owner} needs pilots and the power of the data, but frame={checks.show(frame)} states no "
            f"{'moments' if moments is None else 'pilots'}; use a PilotFrame with a pilot share above 0."
        )
    pilots, data_power = np.ravel(moments[0]).astype(complex), np.ravel(moments[1]).astype(float)
    differs, data = np.abs(sent - pilots) > 1e-6 * np.abs(pilots).max(), data_power > 0
    with_data = 2 * differs[:, data].sum(axis=1) > data.sum()
    if differs[:, ~data].any() or differs[~with_data].any():
        raise UnsuitableLinkError(
            f"symbols does not hold the pilots of frame={checks.show(frame)}; pass frame.pilots to {owner}, "
            "and the frame that was sent."
        )
    return FrameMoments(pilots, data_power)


def pilots_of(owner: str, frame: SymbolSource | None, model: LinkModel, sent: Array) -> FrameMoments:
    """`layout_of`, or with no frame the symbols `sent` as pilots, if they are the same in every frame."""
    if frame is not None:
        return layout_of(owner, frame, model, sent)
    _require_one_stream(owner, model)
    if np.any(sent != sent[0]):
        raise UnsuitableLinkError(
            f"{owner} needs the pilots alone, but symbols differs from frame to frame; pass frame.pilots, or "
            'frame=, or data="unknown" in a study.'
        )
    return FrameMoments(sent[0], np.zeros(model.sent_size))


def _require_one_stream(owner: str, model: LinkModel) -> None:
    if model.sent_size != model.waveform.frame_size:
        raise UnsuitableLinkError(
            f"{owner} needs one stream, but the link sends {model.streams.count}, whose pilots would be "
            "alike; pass precoder=tx_array.beam(angle), or use a receive array alone."
        )


class Received(NamedTuple):
    """Flat `frames` divided by `scale` to a mean power of 1 or less, and the `noise` power in each."""

    frames: Array
    noise: Array
    scale: Array

    def take(self, index: Array | slice) -> "Received":
        return Received(self.frames[index], self.noise[index], self.scale[index])


class Data(NamedTuple):
    """The LMMSE estimate of each data symbol, and the `share` of its variance that this explains."""

    mean: Array
    share: Array
