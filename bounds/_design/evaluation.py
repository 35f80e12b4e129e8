"""The bounds and the rates of several frames in a batch of scenes, which share their matrices."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bounds._fisher.average import average_gram
from bounds._fisher.blocks import Channels
from bounds._fisher.inverse import invert
from bounds._fisher.method import Method
from bounds._fisher.parameters import GAIN
from bounds._fisher.paths import Moments, PathSet, moments_of
from bounds._fisher.symbol_cut import symbol_cut
from bounds._fisher.unknown_data import (
    Information,
    averaged_information,
    frame_information,
    information_from_grams,
)
from bounds._rate.decoding import Decoding
from waveforms import Link, PilotFrame
from waveforms._core import Array, complex_normal, model_of, power, tracked

_WHOLE = 128  # values in a frame, up to which its matrices are quick enough as they are
_MOST_LEAKAGE = 0.1  # of an echo's energy: the prefix of one OTFS frame leaks delay/N, and a sinc's tails 2%
MAX_FOLDED = 2**27  # entries in the folded slopes of one scene


class FrameFigures(NamedTuple):
    """What some frames achieve in each scene.

    Attributes
    ----------
    variances : ndarray, shape (scenes, frames, 2, K, D)
        The CRB of each coordinate in SI, with the data unknown and then with them known. It is 0 for a known
        coordinate, infinite for one that cannot be identified, and NaN if it was not asked for.
    rates : ndarray, shape (scenes, frames, receivers)
        Bits per sample, or NaN if they were not asked for.
    rough : bool
        Whether some rate is rough, because the paths cannot be told apart.
    """

    variances: Array
    rates: Array
    rough: bool


def frame_figures(
    link: Link,
    frames: Sequence[PilotFrame],
    paths: PathSet,
    decoding: Decoding,
    *,
    bounds: Sequence[str],
    rates: bool,
    three_digits: bool,
    folded: bool,
    seed: int,
) -> FrameFigures:
    """Evaluate `frames` in the batch `paths`, whose scenes have one SNR each.

    `bounds` holds "unknown", "known", both or neither, and `rates` says whether to compute those.
    `three_digits` and `folded` are as for `Channels`. Every frame gets the same random numbers from `seed`.
    """
    model = model_of(link)
    n_scenes, n_paths, n_coordinates = paths.coords.shape
    variances = np.full((n_scenes, len(frames), 2, n_paths, n_coordinates), np.nan)
    bits = np.full((n_scenes, len(frames), len(decoding.receivers)), np.nan)
    any_rough = False
    all_moments = [moments_of(model, frame) for frame in frames]
    known = decoding.known.reshape(n_paths, -1)

    def bound(information: Information) -> Array:
        by_parameter = invert(information.mean, known).variances(information.mean.scales)
        return by_parameter.reshape(-1, *known.shape)[..., len(GAIN) :]

    start = 0
    for channels in Channels.batches(link, paths, three_digits=three_digits, folded=folded):
        scenes = slice(start, start + len(channels.paths.gains))
        for index in tracked(range(len(frames)), "frames"):
            moments = all_moments[index]
            information = None
            if "unknown" in bounds:
                information = frame_information(channels, moments, seed + start)
                variances[scenes, index, 0] = bound(information)
            if "known" in bounds:
                variances[scenes, index, 1] = bound(_averaged(channels, frames[index], moments, seed + start))
            if rates:
                decoded = decoding.rates(channels, moments, np.random.default_rng(seed + start), information)
                bits[scenes, index] = decoded.bits[..., 0]
                any_rough |= decoded.rough
        start = scenes.stop
    return FrameFigures(variances, bits, any_rough)


def _averaged(channels: Channels, frame: PilotFrame, moments: Moments, seed: int) -> Information:
    """Return the information with known data, from the blocks' matrices if the other figures have those."""
    method = Method.of(channels, moments)
    if method.blocks is not None and method.operator is None:
        return averaged_information(method.blocks)
    grams = [average_gram(channels.model, frame, coords, seed).mean for coords in channels.paths.coords]
    return information_from_grams(channels, np.array(grams))


def can_fold(link: Link, coords: Array) -> bool:
    """Return whether the link's frame is long, and its symbols may be taken one at a time.

    `coords` (count, K, D) are some scenes. The symbols must hardly leak into each other at their extremes.
    """
    model = model_of(link)
    cut = symbol_cut(link)
    if cut is None or link.waveform.frame_size <= _WHOLE:
        return False
    if coords.shape[1] * (1 + coords.shape[2]) * model.size * cut.model.sent_size > MAX_FOLDED:
        return False
    is_even = np.arange(link.waveform.n_symbols) % 2 == 0
    even_blocks = (
        complex_normal(np.random.default_rng(0), (1, len(is_even), cut.model.sent_size)) * is_even[:, None]
    )
    echoes = model.echoes(cut.join(even_blocks))
    for coord in (coords.min(axis=(0, 1)), coords.max(axis=(0, 1))):
        by_block = power(cut.split(echoes.restore(echoes.echo(*coord[:, None])))[0]).sum(axis=1)
        if by_block[~is_even].sum() > _MOST_LEAKAGE * by_block.sum():
            return False
    return True
