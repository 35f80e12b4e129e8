"""How far the channel built from an estimator's targets is from the true one."""

import numpy as np

from scenarios._study.estimating import Found
from scenarios._study.scenes import Draw
from waveforms._core import Array, LinkModel, batches, cis, energy

_PROBED = 1024  # values a trial


def channel_errors(model: LinkModel, draw: Draw, found: list[Found], rng: np.random.Generator) -> Array:
    """‖Ĥ − H‖²/‖H‖² summed over the trials, for each of `found`; NaN where that has no gains.

    No matrix is formed. Each probe holds random phases on a comb, and the combs cover the frame once,
    so their echoes' energy has the squared norm as its mean. With up to 32 symbols it is exact.
    """
    trials, size = len(draw.gains), model.sent_size
    totals = np.array([np.nan if each.gains is None or not draw.gains.size else 0 for each in found], float)
    if np.isnan(totals).all():
        return totals
    count = int(np.clip(_PROBED // size, 1, size))
    combs = np.arange(size) % count == np.arange(count)[:, None]
    positions = np.broadcast_to(model.position(draw.places), (trials, *draw.places.shape[1:]))
    paths = {k: _paths(model, each) for k, each in enumerate(found) if each.gains is not None}
    for part in batches(trials, count * max(size, model.size), 2**16):
        rows = np.repeat(np.arange(trials)[part], count)
        echoes = model.echoes((cis(rng.random((part.stop - part.start, 1, size))) * combs).reshape(-1, size))
        true = echoes.superpose(positions[rows], draw.gains[rows])
        norms = energy(true).reshape(-1, count).sum(axis=1)
        for k, (where, gains) in paths.items():
            wrong = energy(echoes.superpose(where[rows], gains[rows]) - true).reshape(-1, count).sum(axis=1)
            totals[k] += np.divide(wrong, norms, out=np.full(len(norms), np.inf), where=norms > 0).sum()
    return totals


def _paths(model: LinkModel, found: Found) -> tuple[Array, Array]:
    """Positions, as near as the link models them, and gains. A slot without an estimate adds nothing."""
    assert found.gains is not None
    usable = found.usable & np.isfinite(found.gains)
    low, high = np.array([each.limits for each in model.coordinates]).T
    positions = model.in_cells(np.where(usable[..., None], found.places, 0)) * model.cell
    return np.clip(positions, low, high), np.where(usable, found.gains, 0)
