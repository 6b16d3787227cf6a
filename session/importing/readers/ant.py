"""Reading ANT Neuro's CNT with antio. It shares only its extension with Neuroscan's.

MNE's reader also asks for the participant's details, which crashes antio if a file has none.
"""

import subprocess
import sys
from collections.abc import Iterator
from importlib import import_module
from pathlib import Path

from sidelong.session.arrays import Array
from sidelong.session.errors import InputError
from sidelong.session.importing.failures import require_package
from sidelong.session.importing.pauses import Annotation, place_annotations
from sidelong.session.importing.recording import SourceRecording, check_size, spans
from sidelong.session.storage.streams import Channel

_TRIAL_READ = """
import sys, antio, antio.parser as parser
file = antio.read_cnt(sys.argv[1])
parser.read_info(file, encoding="latin1"), parser.read_triggers(file), parser.read_meas_date(file)
for start in range(0, count := file.get_sample_count(), 10_000):
    file.get_samples_as_nparray(start, min(start + 10_000, count))
"""
"""antio ends its process on some files, so another process reads each file first."""


def read_ant(path: Path) -> SourceRecording:
    """Read a CNT file, with the markers of the EVT file beside it."""
    require_package("antio", path)
    command = [sys.executable, "-P", "-c", _TRIAL_READ, str(path)]
    if subprocess.run(command, capture_output=True, check=False).returncode:
        raise InputError(
            f"antio, ANT Neuro's own reader, fails on {path}. If eego opens the recording, export "
            "it from there as BrainVision. Otherwise copy it again."
        )
    file, parser = import_module("antio").read_cnt(path), import_module("antio.parser")
    labels, units, references, *_ = parser.read_info(file, encoding="latin1")
    rate, n_samples = float(file.get_sample_frequency()), file.get_sample_count()
    check_size(path, len(labels), rate, n_samples)
    rows, lengths, names, _, connection = parser.read_triggers(file)
    annotations = [
        Annotation(row, name, length=length)
        for row, name, length in zip(rows, names, lengths, strict=True)
    ]
    for lost in connection["start"]:
        back = min((row for row in connection["stop"] if row >= lost), default=lost)
        annotations.append(Annotation(lost, "BAD_disconnection", length=back - lost))
    stretches, marks = place_annotations(annotations, n_samples, rate)

    def blocks() -> Iterator[Array]:
        return (parser.read_data(file, *span).T for span in spans(n_samples, len(labels)))

    channels = [Channel(label, "", unit) for label, unit in zip(labels, units, strict=True)]
    recording = SourceRecording(path, channels, rate, blocks, stretches, marks)
    recording.date = parser.read_meas_date(file)
    recording.reference = references[0] if len(set(references)) == 1 else ""
    return recording
