"""XDF files with spikes at known times, in the order of chunks that a recorder writes."""

from dataclasses import dataclass, field

import numpy as np

from sidelong.session.storage.streams import Channel, StreamSpec
from sidelong.session.storage.xdf import XdfWriter

RATE, START = 250, 1000.0
ONSETS = np.arange(2.0, 31, 4)
TIMES = START + np.arange(36 * RATE) / RATE
SPIKES_UV = 200 + 10 * np.arange(len(ONSETS))
"""Each trial begins with a spike of its own size on Oz."""


def samples():
    values = np.random.default_rng(0).normal(0, 3, (len(TIMES), 2)).round(2)
    values[(ONSETS * RATE).astype(int), 1] = SPIKES_UV
    return values


def spikes_at_onsets(session):
    """The value of Oz at each completed trial's onset."""
    oz = session.eeg()[session.layout.named("eeg").index("Oz")]
    rows = np.rint(session.completed["onset"] * session.layout.sampling_hz).astype(int)
    return [round(float(oz[row])) for row in rows]


@dataclass
class Stream:
    spec: StreamSpec
    stamps: np.ndarray
    values: np.ndarray
    true_times: np.ndarray
    """When each sample reached the recorder."""
    offsets: list = field(default_factory=lambda: [(START + at, 0.0) for at in range(0, 40, 5)])
    xml: str | None = None


def eeg(stamps=TIMES, rows=slice(None), name="Amp", kind="EEG", rate=RATE, counter=None, **more):
    channels, values = (Channel("O1", "EEG", "uV"), Channel("Oz", "EEG", "uV")), samples()
    if counter is not None:
        channels, values = (*channels, Channel("n", "SampleCounter")), np.c_[values, counter]
    spec = StreamSpec(name, kind, channels, rate)
    return Stream(spec, stamps[rows], values[rows], np.sort(TIMES[rows]), **more)


def markers(stamps=START + ONSETS, rows=slice(None), name="Task", text="go", **more):
    spec = StreamSpec(name, "Markers", (Channel("m"),), 0, "string")
    values = np.full((len(ONSETS), 1), text, object)
    return Stream(spec, stamps[rows], values[rows], (START + ONSETS)[rows], **more)


def write(path, *streams, as_arrived=False):
    """Write half a second at a time: in turns as LabRecorder does, or stream after stream."""
    with XdfWriter(path) as writer:
        chunks = []
        for stream in streams:
            number = writer.add_stream(stream.spec, stream.xml)
            for when, offset in stream.offsets:
                writer.clock_offset(number, when, offset)
            turns = stream.true_times // 0.5
            chunks += [(turn, number, stream, turns == turn) for turn in np.unique(turns)]
        if as_arrived:
            chunks.sort(key=lambda chunk: chunk[:2])
        for _, number, stream, rows in chunks:
            writer.write(number, stream.stamps[rows], stream.values[rows])
    return path
