"""The model of a link with antenna arrays: that of one antenna, with angle as a third coordinate."""

import numpy as np

from waveforms._arrays import Array, cis, gram
from waveforms._channels.channel import Channel
from waveforms._channels.echoes import Echoes
from waveforms._link.array_echoes import Aperture, ArrayEchoes
from waveforms._link.coordinates import Angle
from waveforms._link.model import LinkModel
from waveforms._modulation.waveform import Waveform
from waveforms._scene.antennas import LinearArray


class ArrayModel(LinkModel):
    """`precoder` is as `Link` holds it: (T,) or (T, streams), or None for independent streams."""

    def __init__(
        self,
        waveform: Waveform,
        channel: Channel,
        rx: LinearArray | None,
        tx: LinearArray | None,
        precoder: Array | None,
    ) -> None:
        super().__init__(waveform, channel)
        self.plain = LinkModel(waveform, channel)
        if precoder is None:
            precoder = np.ones(1) if tx is None else np.eye(tx.n_elements) / np.sqrt(tx.n_elements)
        self.streams, self.elements = precoder.shape[1:], () if rx is None else (rx.n_elements,)
        places = (np.zeros(1) if each is None else each.positions for each in (rx, tx))
        self.aperture = Aperture(next(places), next(places), precoder.reshape(len(precoder), -1))
        cell = _cell(self.aperture)
        self.coordinates += (
            Angle(
                name="angle",
                title="angle",
                unit="rad",
                units="radians",
                scale=1.0,
                cell=cell,
                step=cell / 2,
                limits=(-1.0, 1.0),
            ),
        )

    def echoes(self, symbols: Array) -> Echoes:
        streams = symbols.reshape(len(symbols), -1, self.waveform.frame_size)
        return ArrayEchoes(self.plain.echoes, self.aperture, streams)

    def by_element(self, symbols: Array) -> Array:
        return self.aperture.precoder @ symbols.reshape(len(symbols), -1, self.waveform.frame_size)

    def propagate(self, samples: Array, positions: Array, gains: Array) -> Array:
        total = np.zeros((len(samples), len(self.aperture.rx), samples.shape[2]), complex)
        for k in range(gains.shape[1]):
            rx, tx = (cis(positions[:, k, -1:] * each) for each in self.aperture[:2])
            echo = self.plain.propagate(tx[:, None] @ samples, positions[:, k, None, :-1], gains[:, k, None])
            total += rx[:, :, None] * echo
        return total

    def mean_gram(self, positions: Array, variance: Array) -> Array | None:
        along = self.plain.mean_gram(positions[:, :-1], variance)
        if along is None:
            return None
        # Independent streams do not mix, so each pair of an element and a stream is a virtual element.
        rx, tx = self.aperture.receiving(positions[:, -1]), self.aperture.sending(positions[:, -1])
        virtual = rx[:, :, :, None] * tx[:, :1, None]
        virtual[:, 1] += rx[:, 0, :, None] * tx[:, 1, None]
        targets = np.arange(len(positions))[:, None]
        space: Array = np.ravel(2 * targets + np.array([0, 0, 0, 1]))
        time: Array = np.ravel(3 * targets + np.array([0, 1, 2, 0]))
        return gram(virtual.reshape(2 * len(positions), -1))[np.ix_(space, space)] * along[np.ix_(time, time)]


def _cell(aperture: Aperture) -> float:
    """1/(aperture + smallest spacing) of the virtual array, in sin θ; all angles if it is one element.

    One beam only scales the gain, which is unknown, so its elements add nothing.
    """
    rx, tx, precoder = aperture
    sending = tx[precoder.any(axis=1)] if np.linalg.matrix_rank(precoder) > 1 else tx[:1]
    virtual = np.unique(np.round(rx[:, None] + sending, 9))
    return float(min(2, 1 / (np.ptp(virtual) + np.diff(virtual).min()))) if len(virtual) > 1 else 2.0
