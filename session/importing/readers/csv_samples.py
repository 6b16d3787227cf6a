"""Reading samples in CSV, as muse-lsl saves them."""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from sidelong.session.arrays import Array, Floats
from sidelong.session.errors import InputError
from sidelong.session.importing.readers.stamps import marker_name, recording_from_stamps
from sidelong.session.importing.recording import (
    SourceMarker,
    SourceRecording,
    check_loadable,
    check_size,
    spans,
)
from sidelong.session.importing.settings import ChannelSettings
from sidelong.session.storage.streams import MAX_CHANNELS, Channel
from sidelong.session.tables.text import decode

_USUAL_HZ = (100, 125, 128, 200, 220, 250, 256, 300, 500, 512, 600, 1000, 1024, 2000, 2048, 5000)


def read_csv(path: Path, settings: ChannelSettings) -> SourceRecording:
    """Read a column of time stamps in seconds, then channels in µV, and any `Marker` columns."""
    check_loadable(path, path.stat().st_size)
    with path.open("rb") as file:
        header = decode(file.readline(2**20), path).text.strip()
    delimiter = max(",;\t", key=header.count)
    if header.count(delimiter) > MAX_CHANNELS:
        raise InputError(f"{path} has more channels than the limit of {MAX_CHANNELS:,}.")
    if not re.match(r'(?i)"?(lsl[ _]?)?time', header):
        raise InputError(
            f"{path} is not a recording: a CSV of samples has a first column called 'timestamps' "
            "or 'time'. A trial table goes after --trials."
        )
    options = {"sep": delimiter, "decimal": "," if delimiter == ";" else "."}
    table = pd.read_csv(path, **options, encoding_errors="replace", index_col=False)
    marked = [name for name in table if re.match(r"(?i)\s*(marker|trigger|stim)", name)]
    samples = table.drop(columns=marked)
    numbers = samples.apply(pd.to_numeric, errors="coerce")
    wrong = numbers.isna() & samples.notna()
    wrong.iloc[:, 0] = ~np.isfinite(numbers.iloc[:, 0].to_numpy(float))
    for row, column in np.argwhere(wrong.to_numpy())[:1]:
        raise InputError(
            f"{path}, row {row + 2}: {samples.columns[column]} is "
            f"{str(samples.iat[row, column])[:40]!r}, which is not a number. Correct it."
        )
    times, values = numbers.iloc[:, 0].to_numpy(float), numbers.iloc[:, 1:].to_numpy(np.float32)
    check_size(path, values.shape[1], 1, len(times))
    rate = settings.sampling_hz or _usual_rate(path, times)
    check_size(path, values.shape[1], rate, len(times))

    def blocks() -> Iterator[Array]:
        return (values[start:stop] for start, stop in spans(*values.shape))

    channels = [Channel(name.strip()) for name in samples.columns[1:]]
    recording, _ = recording_from_stamps(path, channels, rate, blocks, times)
    for name in marked:
        codes = table[name].fillna(0)
        rows = np.flatnonzero(~codes.isin([0, "0", ""]) & (codes != codes.shift()))
        places = recording.stretches.place_of(rows).tolist()
        names = map(marker_name, codes.iloc[rows].tolist())
        recording.marks += [SourceMarker(*pair, name) for pair in zip(places, names, strict=True)]
    return recording


def _usual_rate(path: Path, times: Floats) -> float:
    lag = max(1, len(times) // 20)
    period = float(np.median(times[lag:] - times[:-lag])) / lag if len(times) > 1 else 0.0
    for rate in _USUAL_HZ:
        if abs(rate * period - 1) < 0.005:
            return float(rate)
    raise InputError(
        f"The time stamps of {path} are {period:.6g} apart, which is no usual sampling rate if "
        "they are seconds. Give them in seconds, and the rate with --set eeg.sampling_hz=RATE."
    )
