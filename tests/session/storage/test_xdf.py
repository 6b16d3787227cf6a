"""The XDF writer and reader, against pyxdf and against files cut short."""

import errno

import numpy as np
import pytest
import pyxdf
from hypothesis import given
from hypothesis import strategies as st

from sidelong.session.messages import Marker
from sidelong.session.storage.streams import Channel, StreamRole, StreamSpec, sidelong_stream
from sidelong.session.storage.xdf import XdfWriter, read_xdf

EEG = StreamSpec(
    "amp <&>",
    "EEG",
    (Channel("Oz", "EEG", "microvolts"), Channel("Fünf", "AUX")),
    500.0,
    desc={"acquisition/manufacturer": "Brain Products"},
)


def record(path):
    """Five chunks of each of two streams; returns the file's size and contents after each."""
    rng, states, rows, texts = np.random.default_rng(0), [], np.empty((0, 2), "f4"), []
    with XdfWriter(path, {"run": 1}) as writer:
        eeg, markers = (
            writer.add_stream(EEG),
            writer.add_stream(sidelong_stream(StreamRole.MARKERS)),
        )
        states.append((path.stat().st_size, rows, []))
        for chunk in range(5):
            values = rng.normal(size=(7, 2)).astype("f4")
            writer.write(eeg, 10 + (7 * chunk + np.arange(7)) / 500, values)
            rows = np.vstack([rows, values])
            states.append((path.stat().st_size, rows, list(texts)))
            texts.append(f"µ\t{chunk}\n")
            writer.write(markers, [10 + chunk**2 / 77], [texts[-1:]])
            states.append((path.stat().st_size, rows, list(texts)))
            writer.clock_offset(eeg, 10.0 + chunk, 0.0)
    return states


def test_pyxdf_reads_what_was_written_and_leaves_marker_times_alone(tmp_path):
    _, rows, texts = record(tmp_path / "a.xdf")[-1]
    (eeg, markers), _ = pyxdf.load_xdf(tmp_path / "a.xdf")
    assert eeg["info"]["name"] == [EEG.name]
    np.testing.assert_array_equal(eeg["time_series"], rows)
    assert [row[0] for row in markers["time_series"]] == texts
    assert markers["time_stamps"].tolist() == [10 + chunk**2 / 77 for chunk in range(5)]


def test_a_file_cut_at_any_byte_gives_exactly_its_whole_chunks(tmp_path):
    states = record(tmp_path / "a.xdf")
    whole, cut = (tmp_path / "a.xdf").read_bytes(), tmp_path / "cut.xdf"
    for size in range(len(whole) + 1):
        cut.write_bytes(whole[:size])
        streams = read_xdf(cut).streams
        reached = [state for state in states if state[0] <= size]
        if not reached:
            assert not any(map(len, streams.values()))
            continue
        _, rows, texts = reached[-1]
        np.testing.assert_array_equal(streams[1].read()[1], rows)
        assert streams[2].read()[1][:, 0].tolist() == texts


def test_a_failed_write_leaves_no_trace_and_can_be_repeated(tmp_path):
    class Full:
        def __init__(self, file):
            self.file, self.room = file, 20

        def write(self, data):
            if not self.room:
                raise OSError(errno.ENOSPC, "No space left on device")
            self.room -= (written := self.file.write(data[: self.room]))
            return written

        def __getattr__(self, name):
            return getattr(self.file, name)

    values = np.arange(20.0).reshape(10, 2)
    with XdfWriter(tmp_path / "a.xdf") as writer:
        stream, file = writer.add_stream(EEG), writer._file
        writer._file = Full(file)
        with pytest.raises(OSError, match="No space"):
            writer.write(stream, np.arange(10.0), values)
        writer._file = file
        writer.write(stream, np.arange(10.0), values)
    index = read_xdf(tmp_path / "a.xdf")
    assert index.skipped_bytes == 0
    np.testing.assert_array_equal(index.streams[1].read()[1], values)


def test_clock_offsets_follow_drift_and_wander_and_ignore_outliers(tmp_path):
    times = np.arange(0, 7200, 5.0)
    offsets = 3 + 1e-4 * times + 0.002 * np.sin(times / 1000)
    with XdfWriter(tmp_path / "a.xdf") as writer:
        stream = writer.add_stream(EEG)
        writer.write(stream, times, np.zeros((len(times), 2)))
        for index, time in enumerate(times):
            writer.clock_offset(stream, time, offsets[index] + 0.2 * (index % 17 == 0))
    synchronised, _ = read_xdf(tmp_path / "a.xdf").streams[1].read()
    np.testing.assert_allclose(synchronised, times + offsets, rtol=0, atol=1e-4)


def test_labrecorder_files_read_as_in_pyxdf(data):
    paths = sorted((data / "formats" / "xdf").rglob("*.xdf"))
    assert paths
    for path in paths:
        theirs, _ = pyxdf.load_xdf(path, synchronize_clocks=False, dejitter_timestamps=False)
        ours = read_xdf(path).streams
        for stream in theirs:
            blocks = list(ours[stream["info"]["stream_id"]].blocks())
            assert sum(len(times) for times, _ in blocks) == len(stream["time_stamps"])
            if blocks:
                times, values = map(np.concatenate, zip(*blocks, strict=True))
                np.testing.assert_allclose(times, stream["time_stamps"], rtol=0, atol=1e-9)
                np.testing.assert_array_equal(values, np.array(stream["time_series"], values.dtype))


def test_a_description_survives_xml():
    assert StreamSpec.from_xml(EEG.to_xml()) == EEG


@given(st.text(), st.dictionaries(st.text().filter("event".__ne__), st.text() | st.integers()))
def test_a_marker_survives_encoding_as_json(event, fields):
    marker = Marker(1.0, event, fields)
    assert Marker.decode(1.0, marker.encode()) == marker
