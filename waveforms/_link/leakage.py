"""Whether a link keeps the symbols of a frame apart."""

import numpy as np

from waveforms._arrays import Array, complex_normal, power
from waveforms._link.model import LinkModel


def symbol_leakage(model: LinkModel, coords: Array) -> float:
    """Return the largest share of a symbol's echo that lands in other symbols.

    The targets are at `coords` (K, D), one at a time. The echo is measured in the working basis. A waveform
    with no grid of symbols leaks everything.

    Each probe fills the symbols whose index has a 0, or a 1, in one binary digit. Any two symbols differ in
    some digit, so about log₂ M pairs of probes test all pairs of the M symbols.
    """
    if not model.has_symbol_grid:
        return 1.0
    n_symbols = model.waveform.n_symbols
    n_subcarriers = model.waveform.n_subcarriers
    rng = np.random.default_rng(0)
    worst = 0.0
    for digit in range((n_symbols - 1).bit_length()):
        is_set = (np.arange(n_symbols) >> digit) & 1 == 1
        filled = np.stack([~is_set, is_set])
        sent = complex_normal(rng, (2, model.streams.count, n_symbols, n_subcarriers))
        echoes = model.echoes((sent * filled[:, None, :, None]).reshape(2, -1))
        for coord in coords:
            echo = echoes.echo(*coord[:, None])
            by_symbol = power(echo).reshape(2, -1, n_symbols, n_subcarriers).sum(axis=(1, 3))
            if by_symbol.any():
                worst = max(worst, by_symbol[~filled].sum() / by_symbol.sum())
    return worst
