"""The rate of one frame in a batch of scenes, by the exact or the sampled way, with or without hardware."""

from collections.abc import Sequence
from typing import NamedTuple

import attrs
import numpy as np

from bounds._fisher.blocks import Blocks, Channels
from bounds._fisher.method import MAX_BLOCK, Method
from bounds._fisher.paths import Moments
from bounds._fisher.unknown_data import Information, frame_information
from bounds._rate.estimation import WithErrors, channel_errors
from bounds._rate.exact import exact_nats
from bounds._rate.hardware import Distortion, costly_impairments, distortion_of
from bounds._rate.receiver import Receiver
from bounds._rate.sampled import sampled_nats
from waveforms import Constellation
from waveforms._core import Array, DataOperator, LinkModel

_COUPLED = (
    512  # values in a frame, up to which it matters that the error of the pilots' echo couples the blocks
)


class Rates(NamedTuple):
    """The rates of one frame.

    Attributes
    ----------
    bits : ndarray, shape (scenes, receivers, SNRs)
        Bits per sample sent, prefixes included.
    error : float
        The largest relative standard error, which is 0 if nothing was sampled.
    rough : bool
        Whether the channel's estimate cannot tell all the parameters apart.
    """

    bits: Array
    error: float = 0.0
    rough: bool = False


@attrs.frozen(eq=False)
class Decoding:
    """How the data are received.

    Attributes
    ----------
    receivers : sequence of str
        Some of the `RECEIVERS`.
    alphabet : Constellation or None
        The data's alphabet. None stands for Gaussian data.
    csi : str
        "perfect" or "estimated".
    known : ndarray of bool, shape (P,)
        The parameters that need no estimating.
    accuracy : float
        The relative standard error to which the hardware's effect is measured in each scene.
    """

    receivers: Sequence[str]
    alphabet: Constellation | None
    csi: str
    known: Array
    accuracy: float

    def check(self, model: LinkModel, frame: Moments) -> None:
        """Refuse a frame whose channel cannot be estimated, if it has to be."""
        if self.csi == "perfect":
            return
        if model.real_symbols:
            raise ValueError(
                f"csi='estimated' takes the data to be circular, but those of {model.waveform.label} are "
                "real; pass csi='perfect'."
            )
        known_phases = self.known[1 :: 2 + len(model.names)]
        if not frame.pilots.any() and not known_phases.any():
            raise ValueError(
                "csi='estimated' needs pilots, or the channel's phase cannot be told from the data's; pass a "
                "PilotFrame as symbols."
            )

    def rates(
        self,
        channels: Channels,
        frame: Moments,
        rng: np.random.Generator,
        information: Information | None = None,
    ) -> Rates:
        """Return the rates of `frame`. Pass its `information` in these `channels` if that is at hand."""
        link = channels.link
        if not frame.power.any():
            return Rates(
                np.zeros((len(channels.paths.snr), len(self.receivers), channels.paths.snr.shape[1]))
            )
        if not costly_impairments(link):
            return self._rates(channels, channels, frame, 0.0, rng, information)

        Method.of(channels, frame)  # refuses what is too large, before any simulation
        paths = channels.paths
        bits = np.empty((len(paths.snr), len(self.receivers), paths.snr.shape[1]))
        error = 0.0
        rough = False
        for scene in range(len(bits)):
            hardware_seed = rng.integers(2**63)  # the same frames at every SNR make a smooth curve
            for level, snr in enumerate(paths.snr[scene]):
                ideal = paths.take(scene)._replace(snr=np.array([snr]))
                hardware_rng = np.random.default_rng(hardware_seed)
                distortion = distortion_of(link, frame, ideal, self.alphabet, hardware_rng, self.accuracy)
                rates = self._distorted_rates(
                    Channels(link, ideal.take(None), folded=channels.folded), frame, distortion, rng
                )
                bits[scene, :, level] = rates.bits[0, :, 0]
                error = max(error, float(np.hypot(rates.error, distortion.error)))
                rough |= rates.rough
        return Rates(bits, error, rough)

    def _distorted_rates(
        self, ideal: Channels, frame: Moments, distortion: Distortion, rng: np.random.Generator
    ) -> Rates:
        """Return the rates at the SNRs that the hardware leaves of those of the `ideal` channels."""
        for_data = Channels(ideal.link, ideal.paths.scaled(distortion.snr_factor), folded=ideal.folded)
        for_pilots = Channels(ideal.link, ideal.paths.scaled(distortion.matched_factor), folded=ideal.folded)
        return self._rates(for_data, for_pilots, frame, distortion.share, rng, None)

    def _rates(
        self,
        channels: Channels,
        estimated_in: Channels,
        frame: Moments,
        distortion: float,
        rng: np.random.Generator,
        information: Information | None,
    ) -> Rates:
        """Return the rates in `channels`, if the channel is estimated at the SNRs of `estimated_in`."""
        model = channels.model
        receivers = [Receiver(kind, self.alphabet, model.real_symbols, distortion) for kind in self.receivers]
        method = Method.of(channels, frame)
        errors = None
        rough = False
        if self.csi == "estimated":
            information = information or frame_information(estimated_in, frame, int(rng.integers(2**63)))
            errors, rough = channel_errors(estimated_in, frame, information, self.known)
            method = _for_errors(method, channels, frame)

        def exact(blocks: Blocks) -> tuple[Array, float]:
            return exact_nats(blocks, receivers, errors), 0.0

        def sampled(operator: DataOperator, budget: float) -> tuple[Array, float]:
            by_receiver = [
                _sampled(operator, channels, frame, errors, receiver, rng, budget / len(receivers))
                for receiver in receivers
            ]
            return np.array([[nats for nats, _ in by_receiver]]), max(error for _, error in by_receiver)

        nats, error = method.run(exact, sampled)
        return Rates(nats / np.log(2) / model.waveform.n_samples, error, rough)


def _sampled(
    operator: DataOperator,
    channels: Channels,
    frame: Moments,
    errors: Array | None,
    receiver: Receiver,
    rng: np.random.Generator,
    budget: float,
) -> tuple[Array, float]:
    """Return the nats of the one scene of `channels` at each SNR, and their relative standard error."""
    scene = channels.paths.take(0)
    if errors is None:
        return sampled_nats(operator, scene.noise, receiver, rng, budget)
    derivatives = scene.derivative_weights(channels.model)
    by_snr = []
    for directions, noise in zip(errors[0], scene.noise[:, None], strict=True):
        weights = np.tensordot(directions[directions.any(axis=1)], derivatives, 1)
        own_budget = budget / len(scene.noise) / (1 + 2 * len(weights))
        by_snr.append(
            sampled_nats(WithErrors(operator, frame.pilots, weights), noise, receiver, rng, own_budget)
        )
    return np.concatenate([nats for nats, _ in by_snr]), max(error for _, error in by_snr)


def _for_errors(method: Method, channels: Channels, frame: Moments) -> Method:
    """Adapt `method` to an estimated channel.

    An error in the pilots' echo couples the blocks, which matters in a short frame alone. And Q is as large
    as the values that a block receives, so many elements leave only the sampled way.
    """
    model = channels.model
    if channels.folded:
        return method
    if max(model.size, model.sent_size) <= _COUPLED:
        return Method(Blocks(channels, frame), None, method.work)
    if method.blocks is not None and method.blocks.model.size > MAX_BLOCK and len(channels.paths.gains) == 1:
        return Method.sampled(channels, frame)
    return method
