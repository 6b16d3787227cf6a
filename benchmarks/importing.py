"""Time and memory of `sidelong import` on long 64-channel, 1 kHz recordings.

    python benchmarks/importing.py [--hours 0.5 2 20] [--formats vhdr edf …] [--folder DIR]

The recordings are noise. Each is written, imported by the real command, checked and deleted; 20
hours need 28 GB of disk. The peer is MNE, which loads the same file and saves it as FIF.
"""

import argparse
import struct
import tempfile
from collections.abc import Sequence
from datetime import UTC, datetime
from pathlib import Path

import mne
import numpy as np
import pybv
from measuring import command, python, size
from mffpy.bin_writer import BinWriter
from mffpy.writer import Writer
from scipy.io import savemat

from sidelong.session.storage.reader import Session
from sidelong.session.storage.streams import Channel, StreamSpec
from sidelong.session.storage.xdf import XdfWriter

RATE, LABELS = 1000, [f"E{number}" for number in range(1, 65)]
MINUTE = np.random.default_rng(0).integers(-300, 300, (60 * RATE, 64), dtype="<i2")  # 0.1 µV steps
PEER = "import mne, sys; mne.io.read_raw(sys.argv[1], preload=True).save(sys.argv[2])"


def write_vhdr(path: Path, minutes: int) -> None:
    """BrainVision, 16 bits, as Recorder writes it."""
    options = {"fname_base": path.stem, "folder_out": path.parent, "fmt": "binary_int16"}
    pybv.write_brainvision(data=np.zeros((64, 1)), sfreq=RATE, ch_names=LABELS, **options)
    with path.with_suffix(".eeg").open("wb") as file:
        for _ in range(minutes):
            file.write(MINUTE.tobytes())


def write_edf(path: Path, minutes: int) -> None:
    """European Data Format, in records of a second, with an ECG at twice the EEG's rate."""
    seconds = MINUTE.reshape(60, RATE, 64).transpose(0, 2, 1).reshape(60, -1)
    records = np.hstack([seconds, seconds[:, : 2 * RATE]]).tobytes()
    _write_records(path, "0", [*LABELS, "ECG"], [*[RATE] * 64, 2 * RATE], records, minutes)


def write_bdf(path: Path, minutes: int) -> None:
    """BioSemi's 24 bits, with a trigger each second in its channel Status."""
    status = 2**20 + (np.arange(60 * RATE) % RATE // 10 == 5)
    seconds = np.column_stack([MINUTE, status]).reshape(60, RATE, 65).transpose(0, 2, 1)
    records = np.ascontiguousarray(seconds, "<i4").view("u1").reshape(-1, 4)[:, :3].tobytes()
    _write_records(path, "\xffBIOSEMI", [*LABELS, "Status"], [RATE] * 65, records, minutes)


def _write_records(
    path: Path, kind: str, labels: Sequence[str], rates: Sequence[int], minute: bytes, minutes: int
) -> None:
    fields: list[tuple[int, object]] = [(8, kind), (160, ""), (8, "01.01.20"), (8, "00.00.00")]
    fields += [(8, 256 * (len(labels) + 1)), (44, ""), (8, 60 * minutes), (8, 1), (4, len(labels))]
    fields += [(16, label) for label in labels]
    each = [(80, ""), (8, "uV"), (8, -3000), (8, 3000), (8, -30000), (8, 30000), (80, "")]
    fields += [field for field in each for _ in labels]
    fields += [*((8, rate) for rate in rates), (32 * len(labels), "")]
    with path.open("wb") as file:
        file.write("".join(str(text).ljust(width) for width, text in fields).encode("latin1"))
        for _ in range(minutes):
            file.write(minute)


def write_set(path: Path, minutes: int) -> None:
    """EEGLAB's two files."""
    samples = path.with_suffix(".fdt")
    with samples.open("wb") as file:
        for _ in range(minutes):
            file.write((MINUTE / 10).astype("<f4").tobytes())
    fields = {"nbchan": 64, "pnts": minutes * len(MINUTE), "trials": 1, "srate": RATE, "xmin": 0}
    chanlocs = np.rec.fromarrays([np.array(LABELS, object)], names="labels")
    savemat(path, {"EEG": fields | {"data": samples.name, "chanlocs": chanlocs, "event": []}})


def write_fif(path: Path, minutes: int) -> None:
    """MNE's own format, made of the BrainVision file."""
    write_vhdr(source := path.with_suffix(".vhdr"), minutes)
    mne.io.read_raw(source, verbose="error").save(path, verbose="error")


def write_mff(path: Path, minutes: int) -> None:
    """EGI's folder, in blocks of a second. Its 65th channel is the flat reference."""
    signal, writer = BinWriter(RATE), Writer(str(path))
    seconds = np.split(np.pad(MINUTE / 10, ((0, 0), (0, 1))).T.astype("f4"), 60, axis=1)
    for second in seconds * minutes:
        signal.add_block(second)
    writer.addxml("fileInfo", recordTime=datetime(2020, 1, 1, tzinfo=UTC))
    writer.add_coordinates_and_sensor_layout("HydroCel GSN 64 1.0")
    writer.addbin(signal)
    writer.write()


def write_xdf(path: Path, minutes: int) -> None:
    """XDF in half-second chunks, with only every tenth sample stamped, as LabRecorder may."""
    spec = StreamSpec("amp", "EEG", tuple(Channel(name, "EEG", "uV") for name in LABELS), RATE)
    with XdfWriter(path) as writer:
        writer.add_stream(spec)
    sample = np.dtype([("flag", "u1"), ("values", "<f4", 64)])
    ten = np.zeros(
        6000, [("flag", "u1"), ("time", "<f8"), ("first", "<f4", 64), ("rest", sample, 9)]
    )
    ten["flag"], ten["first"] = 8, MINUTE[::10] / 10
    ten["rest"]["values"] = MINUTE.reshape(-1, 10, 64)[:, 1:] / 10
    with path.open("ab") as file:
        for minute in range(minutes):
            ten["time"] = 60 * minute + np.arange(6000) / 100
            for chunk in ten.reshape(-1, 50):
                file.write(struct.pack("<BIHIBI", 4, 11 + chunk.nbytes, 3, 1, 4, 500))
                file.write(chunk.tobytes())


WRITERS = {
    "vhdr": write_vhdr,
    "edf": write_edf,
    "bdf": write_bdf,
    "set": write_set,
    "fif": write_fif,
    "mff": write_mff,
    "xdf": write_xdf,
}


def row(folder: Path, kind: str, hours: float) -> str:
    """One recording's figures."""
    path, minutes = folder / f"long.{kind}", round(hours * 60)
    WRITERS[kind](path, minutes)
    onsets = range(1, 60 * minutes - 5, 6)
    table = "onset,duration,attended_hz\n" + "".join(f"{onset},4,12\n" for onset in onsets)
    (folder / "trials.csv").write_text(table, encoding="utf-8")
    options = ("--task", "tagging", "--trials", folder / "trials.csv", "--out", folder / "session")
    wall_s, cpu_s, peak_gb = command("import", path, *options)
    session = Session(folder / "session")
    last = session.eeg(LABELS, start=(minutes - 1) * len(MINUTE))
    if len(session.completed) != len(onsets) or not np.allclose(last.T, MINUTE / 10, atol=1e-4):
        raise SystemExit(f"The import of {path.name} is wrong.")
    peer = "–"
    if kind != "xdf" and hours <= 2:
        peer = "{:.1f} s, {:.1f} s, {:.2f} GB".format(
            *python("-c", PEER, path, folder / "a_raw.fif")
        )
    figures = f"{wall_s:.1f} | {cpu_s:.1f} | {cpu_s / hours:.1f} | {peak_gb:.2f}"
    return f"| {kind} | {hours:g} | {figures} | {peer} |"


def main() -> None:
    """Print the table."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--hours", type=float, nargs="+", default=[size(2, 1 / 60)])
    parser.add_argument(
        "--formats", nargs="+", choices=WRITERS, default=size([*WRITERS], ["edf", "xdf"])
    )
    parser.add_argument("--folder", type=Path, help="Where to write; by default, temporary space.")
    arguments = parser.parse_args()
    print(
        "| Format | Hours | Wall, s | CPU, s | CPU, s an hour | Peak, GB | MNE: wall, CPU, peak |"
    )
    print("|---|---|---|---|---|---|---|")
    for kind in arguments.formats:
        for hours in arguments.hours:
            with tempfile.TemporaryDirectory(dir=arguments.folder) as folder:
                print(row(Path(folder), kind, hours), flush=True)


if __name__ == "__main__":
    main()
