"""Small recordings in amplifier makers' formats, written byte by byte from their descriptions."""

import struct
from datetime import UTC, datetime, timedelta

import numpy as np
from mffpy.bin_writer import BinWriter
from mffpy.writer import Writer

RATE = 250
LABELS = ("O1", "Oz", "left ear")
SAMPLES = np.random.default_rng(2).normal(0, 20, (3, 1000)).round() / 2
"""(channels, times) in µV, in steps of 0.5."""


def brainvision(folder, data, entries, markers=("Stimulus,S  1,251,1,0",), channel=",,µV"):
    """`entries` are the header's lines, with spaces between them. The first of a name counts."""
    lines = [
        "Brain Vision Data Exchange Header File Version 2.0",
        "[Common Infos]",
        *f"{entries} DataFile=$b.dat MarkerFile=$b.vmrk".split(),
        "NumberOfChannels=3",
        "SamplingInterval=4000",
        "[Channel Infos]",
        *(f"Ch{number}={label},{channel}" for number, label in enumerate(LABELS, 1)),
    ]
    (folder / "rec.vhdr").write_text("\n".join(lines) + "\n", "cp1252", newline="\r\n")
    listing = "".join(f"Mk{number}={line}\n" for number, line in enumerate(markers, 1))
    (folder / "rec.vmrk").write_text(f"[Marker Infos]\n{listing}", "utf-8")
    (folder / "rec.dat").write_bytes(data)
    return folder / "rec.vhdr"


def neuroscan(path, width, events=(), stated=1000, run=1, step_uv=0.5):
    """`events` are (row, code, flags). `stated` is the header's count of samples."""
    first = 900 + 75 * 3
    header = bytearray(b"Version 3.0".ljust(first, b"\0"))
    stored = (SAMPLES / step_uv + 7).reshape(3, -1, run).swapaxes(0, 1).astype(f"<i{width}")
    struct.pack_into("<H4xH", header, 370, 3, RATE)
    struct.pack_into("<i", header, 864, stated)
    struct.pack_into("<Ifi", header, 886, first + stored.nbytes, 0, run * width if run > 1 else 1)
    for index, label in enumerate(LABELS):
        fields = label.encode(), index + 1, index % 2, 7, step_uv * 102.4, 2
        struct.pack_into("<10s9xff20xh10xf8xf", header, 900 + 75 * index, *fields)
    table = b"".join(
        struct.pack("<HBBi11x", code, 0, flags, first + row * 3 * width)
        for row, code, flags in events
    )
    path.write_bytes(header + stored.tobytes() + struct.pack("<Bii", 2, len(table), 0) + table)
    return path


def gdf(path, events, event_hz=RATE, last_hz=RATE):
    """GDF 2 with records of a second. `events` are (position from 1, code).

    The last channel has the rate `last_hz`.
    """
    fixed = bytearray(b"GDF 2.10".ljust(256, b"\0"))
    struct.pack_into("<H", fixed, 184, 4)
    struct.pack_into("<qIIH", fixed, 236, 4, 1, 1, 3)
    columns = [b"".join(label.encode().ljust(16) for label in LABELS), bytes(3 * 86)]
    columns += [struct.pack("<H", 4275) * 3]
    columns += [struct.pack("<d", limit) * 3 for limit in (-500, 500, -1000, 1000)]
    columns += [bytes(3 * 80), struct.pack("<6i", RATE, RATE, last_hz, 3, 3, 3), bytes(96)]
    seconds = [*SAMPLES[:2].reshape(2, 4, RATE), np.resize(SAMPLES[2], (4, last_hz))]
    records = (np.hstack(seconds) * 2).astype("<i2").tobytes()
    positions, codes = zip(*events, strict=True)
    table = struct.pack(f"<BHxf{len(codes)}I", 1, len(codes), event_hz, *positions)
    path.write_bytes(fixed + b"".join(columns) + records + table + np.array(codes, "<u2").tobytes())
    return path


def nihon_kohden(path, lengths=(1000,)):
    """Nihon Kohden's EEG-1100, with a pause between each two pieces of these `lengths`."""
    data = bytearray(0x17FE)
    data[:16] = data[0x81:0x91] = b"EEG-1100A V01.00"
    struct.pack_into("<BI", data, 0x91, 1, 0x400)
    data[0x400 + 17] = len(lengths)
    stored = np.rint(np.vstack([SAMPLES / (6400 / 65536), np.zeros(1000)]) + 0x8000).T
    for index, piece in enumerate(np.split(stored, np.cumsum(lengths)[:-1])):
        struct.pack_into("<I", data, 0x400 + 18 + 20 * index, len(data))
        data += struct.pack("<B25xHI6xB", 1, RATE, len(piece) * 10 // RATE, 3)
        data += struct.pack("<B9xB9xB9x", 8, 18, 9) + piece.astype("<u2").tobytes()
    path.write_bytes(data)
    return path


def egi_binary(path, events):
    """EGI's simple binary. `events` gives the rows at which each code of four letters is on."""
    header = struct.pack(
        ">i6hi5hih", 4, 2020, 1, 2, 3, 4, 5, 0, RATE, 3, 1, 0, 0, 1000, len(events)
    )
    states = [np.isin(np.arange(1000), rows) for rows in events.values()]
    frames = np.vstack([SAMPLES, *states]).T.astype(">f4")
    path.write_bytes(header + "".join(events).encode() + frames.tobytes())
    return path


def mff(path, pauses_s=(None, None, None), events=()):
    """Pieces of 250 samples, the later ones each after a pause. `events` are (code, second)."""
    start, signal = datetime(2020, 1, 2, tzinfo=UTC), BinWriter(RATE)
    samples = np.resize(SAMPLES, (33, 1000)).astype(np.float32)
    for piece, pause_s in zip(np.split(samples, 4, axis=1), [None, *pauses_s], strict=True):
        signal.add_block(piece, offset_us=pause_s and round(pause_s * 1e6))
    writer = Writer(str(path))
    writer.addxml("fileInfo", recordTime=start)
    writer.add_coordinates_and_sensor_layout("HydroCel GSN 32 1.0")
    writer.addbin(signal)
    track = [
        {"beginTime": start + timedelta(seconds=second), "duration": 1000, "code": code}
        for code, second in events
    ]
    writer.addxml("eventTrack", "Events_a.xml", name="a", trackType="STIM", events=track)
    writer.write()
    return path


def curry(path, events=(), n_epochs=1, order="SAMP"):
    """Curry 7's four files. `events` are (row, code). Epochs begin 0.2 s before their time zero."""

    def table(name, rows):
        lines = "".join(f"{row}\n" for row in rows)
        return f"\n{name} START\n{name} END\n\n{name} START_LIST\n{lines}{name} END_LIST\n"

    entries = dict.fromkeys(["Year", "Month", "Day", "Hour", "Min", "Sec", "Millisec"], 0)
    entries = {f"Start{name}": value for name, value in entries.items()} | {
        "DataFormat": "FLOAT",
        "DataByteOrder": "INTEL",
        "DataSampOrder": order,
        "AmplifierInfo": "",
        "NumSamples": 1000 // n_epochs,
        "NumTrials": n_epochs,
        "NumChannels": 3,
        "SampleTimeUsec": 4000,
        "SampleFreqHz": RATE,
        "TriggerOffsetUsec": -200000 * (n_epochs > 1),
    }
    text = "".join(f"   {name} = {value}\n" for name, value in entries.items())
    text += (
        "DEVICE_PARAMETERS START\n DataUnit = uV\n NumChanThisGroup = 3\nDEVICE_PARAMETERS END\n"
    )
    if n_epochs > 1:
        text += table("EPOCH_INFORMATION", ["1\t4\t2\t0\t0\t0\t0"] * n_epochs)
        text += table("EPOCH_LABELS", "2" * n_epochs)
    path.with_suffix(".dap").write_text(text, "ascii")
    places = ["-30\t90\t0", "0\t95\t0", "-80\t0\t0"]
    path.with_suffix(".rs3").write_text(table("LABELS", LABELS) + table("SENSORS", places), "ascii")
    if events:
        rows = [f"{row} 0 {code} -1 {row} {row} 0 0 0 0 0" for row, code in events]
        text = table("NUMBER_LIST", rows) + table("REMARK_LIST", [""] * len(rows))
        path.with_suffix(".cef").write_text(text, "ascii")
    path.write_bytes(SAMPLES.T.astype("<f4").tobytes())
    return path
