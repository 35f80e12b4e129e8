"""Slow dense models, written straight from the equations and sharing no code with the product."""

import numpy as np


def basis(size, c1, c2, times):
    """φ_m(t), shaped (times, m)."""
    t, m = np.asarray(times, float)[:, None], np.arange(size)
    return np.exp(2j * np.pi * (c1 * t**2 + m * t / size + c2 * m**2)) / np.sqrt(size)


def frame_matrices(size, c1, c2, prefix, count):
    """The transmitter (samples × symbols), the receiver (symbols × samples), and each sample's time."""
    send = np.kron(np.eye(count), basis(size, c1, c2, range(-prefix, size)))
    keep = np.hstack([np.zeros((size, prefix)), basis(size, c1, c2, range(size)).conj().T])
    return send, np.kron(np.eye(count), keep), np.arange(count * (size + prefix)) - prefix


def raised_cosine(x, rolloff):
    denominator = 1 - (2 * rolloff * x) ** 2
    singular = np.abs(denominator) < 1e-9
    taper = np.cos(np.pi * rolloff * x) / np.where(singular, 1, denominator)
    return np.sinc(x) * np.where(singular, np.pi / 4, taper)


def band_limited(size, c1, c2, prefix, count, d, v, rolloff=0.0):
    send, receive, t = frame_matrices(size, c1, c2, prefix, count)
    air = np.exp(2j * np.pi * v * t / size)[:, None] * raised_cosine(t[:, None] - d - t, rolloff)
    return receive @ air @ send


def _over_symbols(block, size, prefix, count, v):
    return np.kron(np.diag(np.exp(2j * np.pi * v * np.arange(count) * (size + prefix) / size)), block)


def cyclic(size, c1, c2, prefix, count, d, v, band="centered", ici=True):
    n = np.arange(size)
    phi, idft = basis(size, c1, c2, n), basis(size, 0, 0, n)
    f = np.fft.fftfreq(size) if band == "centered" else n / size
    delayed = idft @ np.diag(np.exp(-2j * np.pi * f * d)) @ idft.conj().T @ phi
    block = phi.conj().T @ (np.exp(2j * np.pi * v * n * ici / size)[:, None] * delayed)
    return _over_symbols(block, size, prefix, count, v)


def chirp(size, c1, c2, prefix_length, count, d, v, wrap="transmit", prefix="in-band"):
    n = np.arange(size)
    u = n - d
    w = u if prefix == "in-band" else u % size
    turns = np.exp(2j * np.pi * d * np.floor(2 * c1 * w[:, None] + n / size + 1e-12))
    left = basis(size, c1, c2, n).conj() * (turns if wrap == "receive" else 1)
    right = basis(size, c1, c2, u) * (turns if wrap == "transmit" else 1)
    block = left.T @ (np.exp(2j * np.pi * v * n / size)[:, None] * right)
    return _over_symbols(block, size, prefix_length, count, v)


def matrix(link, d, v):
    """H of a built-in channel and a DAFT waveform, at d samples and v subcarrier spacings."""
    w, channel = link.waveform, link.channel
    arguments = (w.n_subcarriers, *w.chirp_rates, w.prefix_length, w.n_symbols, d, v)
    if hasattr(channel, "rolloff"):
        return band_limited(*arguments, channel.rolloff)
    if hasattr(channel, "ici"):
        return cyclic(*arguments, channel.band, channel.ici)
    return chirp(*arguments, channel.wrap, channel.prefix)


def fisher(link, targets, snr_db, root):
    """The SI Fisher matrix by central differences, for symbols with E[x·xᴴ] = root·rootᴴ."""
    rate, spacing, step = link.waveform.sample_rate, link.waveform.subcarrier_spacing, 1e-6
    columns = []
    for target in targets:
        d, v, gain = target.delay * rate, target.doppler / spacing, target.gain
        here = matrix(link, d, v)
        by_delay = (matrix(link, d + step, v) - matrix(link, d - step, v)) / (2 * step) * rate
        by_doppler = (matrix(link, d, v + step) - matrix(link, d, v - step)) / (2 * step) / spacing
        columns += [gain / abs(gain) * here, 1j * gain * here, gain * by_delay, gain * by_doppler]
    rows = np.array([(column @ root).ravel() for column in columns])
    return 2 * 10 ** (snr_db / 10) / abs(targets[0].gain) ** 2 * (rows.conj() @ rows.T).real


def position(link, target):
    """Samples, subcarrier spacings and radians."""
    return (
        target.delay * link.waveform.sample_rate,
        target.doppler / link.waveform.subcarrier_spacing,
        target.angle,
    )


def array_matrix(link, d, v, angle):
    """H from all streams to all elements, of a link with or without arrays."""
    rx, tx = (
        np.ones(1) if array is None else np.exp(2j * np.pi * array.positions * np.sin(angle))
        for array in (link.rx_array, link.tx_array)
    )
    weights = np.eye(len(tx)) if link.precoder is None else link.precoder
    return np.kron(np.outer(rx, tx @ weights / np.linalg.norm(weights)), matrix(link, d, v))


def _extra_paths(array, angle, elevation, distance):
    """Δ of each element in wavelengths, and its response at the carrier."""
    if array is None:
        return np.zeros(1), np.ones(1)
    u = np.array([np.cos(elevation) * np.cos(angle), np.cos(elevation) * np.sin(angle), np.sin(elevation)])
    q = array.positions_3d
    paths = -q @ u if distance == np.inf else np.linalg.norm(distance * u - q, axis=1) - distance
    is_users = not type(array).__module__.startswith("waveforms")
    return paths, array.steering(np.array(angle)) if is_users else np.exp(-2j * np.pi * paths)


def space_matrix(link, target):
    """H of any arrays in the band-limited channel, with the target's gain, one pair of elements at a time."""
    w = link.waveform
    size = w.n_subcarriers
    send, receive, t = frame_matrices(size, *w.chirp_rates, w.prefix_length, w.n_symbols)
    kappa = link.carrier / w.sample_rate if link.carrier else np.inf
    d, v, _ = position(link, target)
    distance = target.distance * link.carrier / link.wave_speed if link.near_field else np.inf
    arrival = target.angle, target.elevation, distance
    departure = (target.departure, target.departure_elevation, np.inf) if link.bistatic else arrival
    rx_paths, rx = _extra_paths(link.rx_array, *arrival)
    tx_paths, tx = _extra_paths(link.tx_array, *departure)
    weights = (
        np.eye(len(tx)) / np.sqrt(len(tx)) if link.precoder is None else link.precoder.reshape(len(tx), -1)
    )
    advance = v * (t - t[-1] / 2) / size / kappa
    delays = d + (rx_paths[:, None] + tx_paths)[..., None, None] / kappa
    air = np.exp(2j * np.pi * v * t / size)[:, None] * np.sinc((t + advance)[:, None] - delays - t)
    blocks = np.einsum("a,b,bs,abij->aisj", rx, tx, weights, receive @ air @ send)
    return target.gain * blocks.reshape(len(rx) * len(receive), -1)
