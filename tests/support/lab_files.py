"""Small recordings and tables, written as other people's programs write them."""

import struct

import numpy as np
import pybv

from sidelong.session.storage.streams import Channel, StreamSpec
from sidelong.session.storage.xdf import XdfWriter

RATE = 250.0
SHIFT = """\
onset	block	condition	side	ori_left	ori_right	cue_time	note
2.5	1	hold	left	10	100.5	1.3	Müller
7.252	1	shift	right	30	120	1.65	fine
12	2	shift	left	170	50	1.5	n/a
"""


def noise(n_channels, seconds, rate=RATE):
    """(channels, times) in µV."""
    return np.random.default_rng(1).normal(0, 10, (n_channels, round(seconds * rate)))


def brainvision(folder, labels=("O1", "Oz", "O2"), seconds=20, markers=(), name="rec", gain=1.0):
    """`markers` are (type, description, second)."""
    pybv.write_brainvision(
        data=noise(len(labels), seconds) * 1e-6 * gain,
        sfreq=RATE,
        ch_names=list(labels),
        fname_base=name,
        folder_out=folder,
    )
    with (folder / f"{name}.vmrk").open("a", encoding="utf-8") as file:
        for number, (kind, text, second) in enumerate([("New Segment", "", 0), *markers], 1):
            file.write(f"Mk{number}={kind},{text},{round(second * RATE) + 1},1,0\n")
    return folder / f"{name}.vhdr"


def table(folder, text=SHIFT, name="trials.tsv", encoding="utf-8"):
    (folder / name).write_bytes(text.encode(encoding))
    return folder / name


def eeg_stream(name="amp", rate=RATE, labels=("O1", "Oz"), unit="microvolts"):
    return StreamSpec(name, "EEG", tuple(Channel(label, "EEG", unit) for label in labels), rate)


def xdf(path, *streams):
    """Each stream is (spec, times, values, clock offsets), written in chunks of 500 samples."""
    with XdfWriter(path) as writer:
        for spec, times, values, offsets in streams:
            stream = writer.add_stream(spec)
            for at in range(0, len(times), 500):
                writer.write(stream, times[at : at + 500], values[at : at + 500])
            for when, offset in offsets:
                writer.clock_offset(stream, when, offset)
    return path


def marker_stream(times, names):
    return (
        StreamSpec("events", "Markers", (Channel("m"),), 0, "string"),
        times,
        [[n] for n in names],
        (),
    )


def discontinuous_edf(path, starts_s, annotations):
    """EDF+D with one-second records of one channel at 100 Hz, each holding its own number."""

    def fields(width, *texts):
        return "".join(str(text).ljust(width) for text in texts)

    header = fields(8, 0) + fields(80, "X X X X", "Startdate X X X X")
    header += fields(8, "01.01.20", "00.00.00", 768) + fields(44, "EDF+D")
    header += (
        fields(8, len(starts_s), 1) + fields(4, 2) + fields(16, "EEG O1-Ref", "EDF Annotations")
    )
    header += fields(80, "", "") + fields(8, "uV", "", *[-32768, -32768, 32767, 32767] * 2)
    header += fields(80, "", "") + fields(8, 100, 40) + fields(32, "", "")
    data = header.encode()
    for number, start in enumerate(starts_s):
        log = f"+{start}\x14\x14\x00"
        log += "".join(
            f"+{at}\x14{text}\x14\x00" for at, text in annotations if 0 <= at - start < 1
        )
        data += struct.pack("<100h", *[number] * 100) + log.encode().ljust(80, b"\x00")
    path.write_bytes(data)
    return path


def asc(path, times_ms, x_px, lines=()):
    """One block of the right eye on a 1000×800 screen; NaN is a blink. `lines` are (ms, text)."""
    gaze = ["   .\t   .\t    0.0" if np.isnan(x) else f" {x:.1f}\t 300.0\t 900.0" for x in x_px]
    rows = [(time, f"{time}\t{text}\t...") for time, text in zip(times_ms, gaze, strict=True)]
    body = [text for _, text in sorted([*rows, *lines], key=lambda pair: pair[0])]
    head = ["** CONVERTED", "MSG\t1 DISPLAY_COORDS 0 0 999 799", "INPUT\t1\t0"]
    head += [
        f"START\t{times_ms[0]} \tRIGHT\tSAMPLES\tEVENTS",
        "SAMPLES\tGAZE\tRIGHT\tRATE\t 250.00",
    ]
    end = f"END\t{times_ms[-1]} \tSAMPLES\tEVENTS\tRES\t  40.00\t  40.00\n"
    path.write_text("\n".join([*head, *body, end]), encoding="utf-8")
    return path


def snapshot(folder):
    """Every file's bytes and time, to show that nothing was touched."""
    files = (path for path in folder.rglob("*") if path.is_file())
    return {path: (path.read_bytes(), path.stat().st_mtime_ns) for path in files}


def own_markers(session):
    """Sample and name of each marker that came with the recording."""
    rate = session.layout.sampling_hz
    return [
        (round(m.time * rate), m.fields["name"]) for m in session.markers if m.event == "imported"
    ]
