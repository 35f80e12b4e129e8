"""wavebound transmit and wavebound estimate."""

import json
import math
from argparse import Namespace
from typing import Any

import attrs
import numpy as np

from scenarios._captures.finding import Occurrence, find_occurrences
from scenarios._captures.reading import open_capture
from scenarios._captures.writing import write_frame
from scenarios._cli.flags import builder_of, waveform_content
from scenarios._cli.messages import say
from scenarios._files import aligned
from waveforms._core import quantity

_UNCONVERGED = "The search stopped short or at its edge; try a larger --max-doppler."


def transmit(arguments: Namespace) -> None:
    """Write one seeded frame."""
    builder = builder_of(waveform_content(arguments, "afdm"))
    links, sources = builder.links
    if len(links) > 1:
        raise ValueError(f"--waveform names {len(links)} waveforms; pass one.")
    ((name, link),) = links.items()
    if link.tx_array is not None:
        raise ValueError(
            "transmit writes one antenna's samples, but --waveform has a tx_array; leave it out."
        )
    waveform = link.waveform
    symbols = waveform.random_symbols(np.random.default_rng(builder.spec.seed), source=sources.get(name))
    files = write_frame(
        arguments.out,
        waveform,
        symbols,
        format=arguments.format,
        peak=arguments.peak,
        overwrite=arguments.overwrite,
    )
    print(f"{waveform.label}: {waveform.n_samples} samples at {waveform.sample_rate:.10g} Hz")
    print("Wrote", ", ".join(map(str, files)))


def estimate(arguments: Namespace) -> None:
    """Print each occurrence of the reference."""
    capture = open_capture(
        arguments.capture,
        sample_rate=arguments.sample_rate,
        format=arguments.format,
        variable=arguments.variable,
        recording=arguments.recording,
        channel=arguments.channel,
    )
    reference = open_capture(
        arguments.reference,
        format=arguments.reference_format,
        variable=arguments.reference_variable,
        recording=arguments.reference_recording,
        channel=arguments.reference_channel,
    )
    found = find_occurrences(
        capture, reference, max_doppler=arguments.max_doppler, threshold=arguments.threshold
    )
    if arguments.json:
        print(json.dumps([_record(each) for each in found], indent=1, allow_nan=False))
        if not all(each.converged for each in found):
            say("warning", f"Some have not converged. {_UNCONVERGED}")
        return
    rate = capture.sample_rate or 0
    print(
        f"{len(found)} occurrence{'s' * (len(found) != 1)} in {capture.n_samples} samples at "
        f"{quantity(rate, 'Hz', 6)}, band-limited channel"
    )
    if not found:
        print("If the signal is there, try a larger --max-doppler or a lower --threshold.")
        return
    head = [
        "sample",
        "delay (s)",
        "± root CRB",
        "Doppler",
        "± root CRB",
        "|gain|",
        "phase",
        "SNR dB",
        "correlation",
    ]
    print("\n".join(aligned([head, *(_cells(each, rate) for each in found)])))
    if not all(each.converged for each in found):
        print(f"* {_UNCONVERGED}")
    if any(each.rival_delay is not None for each in found):
        print("? Another place fits about as well, or better; --json lists each rival.")


def _record(occurrence: Occurrence) -> dict[str, Any]:
    """JSON has neither complex numbers nor infinity: the gain is split, and an infinite bound is null."""
    fields = attrs.asdict(occurrence) | {
        "gain": abs(occurrence.gain),
        "phase": float(np.angle(occurrence.gain)),
    }
    return {name: None if value is None or math.isinf(value) else value for name, value in fields.items()}


def _cells(each: Occurrence, rate: float) -> list[str]:
    return [
        f"{each.delay * rate:.3f}" + "?" * (each.rival_delay is not None),
        f"{each.delay:.12f}",
        quantity(each.delay_std, "s", 3),
        quantity(each.doppler, "Hz", 5) + "*" * (not each.converged),
        quantity(each.doppler_std, "Hz", 3),
        f"{abs(each.gain):.4g}",
        f"{np.angle(each.gain, deg=True):.1f}°",
        f"{each.snr_db:.1f}",
        f"{each.correlation:.3f}",
    ]
