"""What a receiver knows about a frame with unknown data: the pilots, and the power of the data."""

from typing import NamedTuple, Self

import attrs
import numpy as np
from numpy.typing import ArrayLike

from estimators._base.estimator import Estimator, UnsuitableLinkError
from waveforms import SymbolSource
from waveforms._core import Array, LinkModel, SearchWindow, as_source, as_window, checks


@attrs.frozen
class PilotEstimator(Estimator):
    """An estimator that works from the pilots of a `frame`. A study supplies the frame if it is None."""

    window: SearchWindow = attrs.field(validator=checks.field(as_window))
    frame: SymbolSource | None = attrs.field(
        default=None, kw_only=True, validator=attrs.validators.optional(checks.field(as_source))
    )

    def _pair(
        self, model: LinkModel, received: ArrayLike, symbols: ArrayLike
    ) -> tuple[Array, Array, tuple[int, ...]]:
        """Flatten the frames as `FrameShapes.pair` does, but let a study skip a frame without pilots."""
        sent, _ = model.shapes.sent(symbols, allow_silent=True)
        if not sent.any():
            raise UnsuitableLinkError(
                f"{type(self).__name__} needs pilots, but symbols is all zeros; use a pilot share above 0."
            )
        return model.shapes.pair(received, symbols)

    def with_frame(self, frame: SymbolSource) -> Self:
        return attrs.evolve(self, frame=frame) if self.frame is None else self


def _check_noise_power(name: str, value: object) -> float | str:
    """Accept a positive number, or the word "known"."""
    if isinstance(value, str):
        return checks.choice(name, value, ("known",))
    return checks.positive(name, value)


@attrs.frozen
class KnownNoiseEstimator(PilotEstimator):
    """A `PilotEstimator` that also needs the `noise_power` per sample. A study fills in "known"."""

    noise_power: float | str = attrs.field(
        default="known", kw_only=True, validator=checks.field(_check_noise_power)
    )

    def with_noise_power(self, noise_power: float) -> Self:
        return attrs.evolve(self, noise_power=noise_power) if self.noise_power == "known" else self

    def _noise(self) -> float:
        """Return the noise power, which must have been given as a number by now."""
        if isinstance(self.noise_power, str):
            raise ValueError(
                "noise_power='known' works only inside MonteCarlo; pass the noise power per sample."
            )
        return self.noise_power


class FrameMoments(NamedTuple):
    """The layout of a flat frame: the mean of each symbol, `pilots`, and its variance, `data_power`."""

    pilots: Array
    data_power: Array

    @property
    def carries_data(self) -> Array:
        """Whether each symbol has more than a tenth of the mean data power."""
        return self.data_power > self.data_power.mean() / 10


def layout_of(owner: str, frame: SymbolSource, model: LinkModel, sent: Array) -> FrameMoments:
    """Return the layout of `frame`, after checking that the flat frames `sent` come from it.

    Each of them may be the pilots alone, or the pilots with data. `owner` names the estimator in errors.
    """
    _require_one_stream(owner, model)
    moments = model.streams.moments(frame)
    if moments is None or not np.any(moments[0]):
        missing = "moments" if moments is None else "pilots"
        raise UnsuitableLinkError(
            f"{owner} needs pilots and the power of the data, but frame={checks.show(frame)} states no "
            f"{missing}; use a PilotFrame with a pilot share above 0."
        )
    pilots = np.ravel(moments[0]).astype(complex)
    data_power = np.ravel(moments[1]).astype(float)

    # A frame comes with its data if most of the data symbols differ from the pilots.
    differs = np.abs(sent - pilots) > 1e-6 * np.abs(pilots).max()
    is_data = data_power > 0
    has_data = 2 * differs[:, is_data].sum(axis=1) > is_data.sum()
    if differs[:, ~is_data].any() or differs[~has_data].any():
        raise UnsuitableLinkError(
            f"symbols does not hold the pilots of frame={checks.show(frame)}; pass frame.pilots to {owner}, "
            "and the frame that was sent."
        )
    return FrameMoments(pilots, data_power)


def pilots_of(owner: str, frame: SymbolSource | None, model: LinkModel, sent: Array) -> FrameMoments:
    """Return `layout_of` the frame. Without one, `sent` are the pilots, and must be equal in all frames."""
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
            "the same; pass precoder=tx_array.beam(angle), or use a receive array alone."
        )


class Received(NamedTuple):
    """Received frames, scaled to a mean power of at most 1.

    Attributes
    ----------
    frames : ndarray, shape (frames, size)
        The scaled frames.
    noise : ndarray, shape (frames,)
        The noise power per sample, after scaling.
    scale : ndarray, shape (frames,)
        The amplitude by which each frame was divided.
    """

    frames: Array
    noise: Array
    scale: Array

    def take(self, index: Array | slice) -> "Received":
        """Return the frames `index` alone."""
        return Received(self.frames[index], self.noise[index], self.scale[index])


class Data(NamedTuple):
    """The LMMSE estimate, `mean`, of each data symbol, and the `share` of its variance that this explains.

    Both are shaped (frames, M·N), and refer to data of unit power.
    """

    mean: Array
    share: Array
