"""wavebound transmit and wavebound estimate: write a frame for a radio, and find it in a capture."""

import json
import math
from argparse import Namespace
from collections.abc import Sequence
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
_HEADINGS = (
    "sample",
    "delay (s)",
    "± root CRB",
    "Doppler",
    "± root CRB",
    "|gain|",
    "phase",
    "SNR dB",
    "correlation",
)


def transmit(arguments: Namespace) -> None:
    """Write the samples and symbols of one frame, drawn from the seed."""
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
    """Print each occurrence of the reference in the capture."""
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
    occurrences = find_occurrences(
        capture, reference, max_doppler=arguments.max_doppler, threshold=arguments.threshold
    )
    if arguments.json:
        _print_json(occurrences)
    else:
        _print_table(occurrences, capture.n_samples, capture.sample_rate or 0)


def _print_json(occurrences: Sequence[Occurrence]) -> None:
    print(json.dumps([_record(occurrence) for occurrence in occurrences], indent=1, allow_nan=False))
    if not all(occurrence.converged for occurrence in occurrences):
        say("warning", f"Some have not converged. {_UNCONVERGED}")


def _record(occurrence: Occurrence) -> dict[str, Any]:
    """Return the fields for JSON: the gain is a magnitude and a phase, and an infinite bound is null."""
    fields = attrs.asdict(occurrence)
    fields["gain"] = abs(occurrence.gain)
    fields["phase"] = float(np.angle(occurrence.gain))
    return {name: None if value is None or math.isinf(value) else value for name, value in fields.items()}


def _print_table(occurrences: Sequence[Occurrence], n_samples: int, sample_rate: float) -> None:
    noun = "occurrence" if len(occurrences) == 1 else "occurrences"
    print(
        f"{len(occurrences)} {noun} in {n_samples} samples at {quantity(sample_rate, 'Hz', 6)}, "
        "band-limited channel"
    )
    if not occurrences:
        print("If the signal is there, try a larger --max-doppler or a lower --threshold.")
        return
    rows = [_cells(occurrence, sample_rate) for occurrence in occurrences]
    print("\n".join(aligned([_HEADINGS, *rows])))
    if not all(occurrence.converged for occurrence in occurrences):
        print(f"* {_UNCONVERGED}")
    if any(occurrence.rival_delay is not None for occurrence in occurrences):
        print("? Another place fits about as well, or better; --json lists each rival.")


def _cells(occurrence: Occurrence, sample_rate: float) -> list[str]:
    """Return a cell for each of `_HEADINGS`. The marks ? and * refer to the notes under the table."""
    rival_mark = "" if occurrence.rival_delay is None else "?"
    unconverged_mark = "" if occurrence.converged else "*"
    return [
        f"{occurrence.delay * sample_rate:.3f}{rival_mark}",
        f"{occurrence.delay:.12f}",
        quantity(occurrence.delay_std, "s", 3),
        quantity(occurrence.doppler, "Hz", 5) + unconverged_mark,
        quantity(occurrence.doppler_std, "Hz", 3),
        f"{abs(occurrence.gain):.4g}",
        f"{np.angle(occurrence.gain, deg=True):.1f}°",
        f"{occurrence.snr_db:.1f}",
        f"{occurrence.correlation:.3f}",
    ]
