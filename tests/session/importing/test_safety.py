"""Limits, damaged files, and failures that must leave nothing behind."""

import errno
import struct
import tempfile
import zipfile
import zlib
from contextlib import suppress
from pathlib import Path

import lab_files
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sidelong.session.bids import export_bids
from sidelong.session.errors import InputError
from sidelong.session.importing import import_recording
from sidelong.session.importing.markers import find_marks
from sidelong.session.importing.recording import SourceMarker, Stretches
from sidelong.session.messages import Marker
from sidelong.session.storage.xdf import XdfWriter


@pytest.mark.parametrize("error", [OSError(errno.ENOSPC, "No space left"), KeyboardInterrupt()])
def test_a_failure_halfway_leaves_nothing_and_the_source_as_it_was(tmp_path, monkeypatch, error):
    header, trials = lab_files.brainvision(tmp_path), lab_files.table(tmp_path)
    session = import_recording(header, tmp_path / "whole", task="shift", trials=trials)
    before, entries = lab_files.snapshot(tmp_path), set(tmp_path.rglob("*"))

    def fail(*_):
        raise error

    monkeypatch.setattr(XdfWriter, "write", fail)
    monkeypatch.setattr("sidelong.session.bids.exporter.write_gzipped", fail)
    expected = InputError if isinstance(error, OSError) else KeyboardInterrupt
    with pytest.raises(expected, match=r"^(Cannot write.*No space left.*)?$"):
        import_recording(header, tmp_path / "new" / "session", task="shift", trials=trials)
    with pytest.raises(expected):
        export_bids([session], tmp_path / "new" / "bids")
    assert lab_files.snapshot(tmp_path) == before and set(tmp_path.rglob("*")) == entries


def test_nothing_is_overwritten_and_an_empty_folder_serves(tmp_path):
    header = lab_files.brainvision(tmp_path, seconds=1)
    (tmp_path / "s").mkdir()
    session = import_recording(header, tmp_path / "s", task="shift")
    with pytest.raises(InputError, match="nothing is overwritten"):
        import_recording(header, tmp_path / "s", task="shift")
    with pytest.raises(InputError, match="nothing is overwritten"):
        export_bids([session], tmp_path)
    with pytest.raises(InputError, match="is inside"):
        export_bids([session], tmp_path / "s" / "bids")


@pytest.mark.parametrize("participant", ["../up", "a\nclose_data_file", "=1+1", "C:\\a", "a" * 65])
def test_a_participant_id_cannot_be_a_path_a_command_or_a_formula(load, tmp_path, participant):
    with pytest.raises(InputError, match="participant id"):
        load(lab_files.brainvision(tmp_path, seconds=1), participant=participant)


def test_past_the_limits_files_are_refused_before_they_are_loaded(load, tmp_path):
    header = lab_files.brainvision(tmp_path, seconds=1)
    with zipfile.ZipFile(tmp_path / "t.xlsx", "w", zipfile.ZIP_DEFLATED, compresslevel=1) as book:
        book.writestr("xl/workbook.xml", bytes(100_000_001))
    with pytest.raises(InputError, match="unpacks to more than the limit"):
        load(header, tmp_path / "t.xlsx")
    for xml, words in (
        (b"<a>" * 100_000, "nested deeper"),
        (b"<row></row>" * 200_001, "more rows"),
    ):
        with zipfile.ZipFile(tmp_path / "t.xlsx", "w") as book:
            book.writestr("xl/workbook.xml", xml)
        with pytest.raises(InputError, match=words):
            load(header, tmp_path / "t.xlsx")
    for text, what in (("1,left\n" * 400_001, "rows"), ("x," * 50_000, "columns")):
        with pytest.raises(InputError, match=f"more {what} than the limit"):
            load(header, lab_files.table(tmp_path, "onset,side\n" + text))
    header.write_bytes(header.read_bytes().replace(b"Channels=3", b"Channels=3000000000"))
    with pytest.raises(InputError, match="3,000,000,000 channels; the limit is 4,096"):
        load(header)
    packed = zlib.compress(struct.pack("<II", 14, 4_200_000_000))
    matlab = b"MATLAB 5.0".ljust(126) + b"IM" + struct.pack("<II", 15, len(packed)) + packed
    (tmp_path / "a.set").write_bytes(matlab)
    with pytest.raises(InputError, match="4,200,000,000 bytes of memory"):
        load(tmp_path / "a.set")
    for xml, words in (
        ("<a>" * 100 + "</a>" * 100, "nested deeper"),
        ('<!DOCTYPE a [<!ENTITY b "c">]><a>&b;</a>', "not valid XML"),
    ):
        (tmp_path / "a.xdf").unlink(missing_ok=True)
        with XdfWriter(tmp_path / "a.xdf") as writer:
            writer.add_stream(lab_files.eeg_stream(), xml)
        with pytest.raises(InputError, match=words):
            load(tmp_path / "a.xdf")


def damaged(data):
    """The bytes with a few spans replaced, and perhaps cut short."""
    edits = st.tuples(st.integers(0, len(data)), st.integers(0, 9), st.binary(max_size=9))

    def apply(changes, keep):
        result = bytearray(data)
        for at, length, new in changes:
            result[at : at + length] = new
        return bytes(result[:keep])

    return st.builds(apply, st.lists(edits, max_size=3), st.none() | st.integers(0, len(data)))


@pytest.fixture(scope="module")
def sources(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sources")
    lab_files.brainvision(folder, markers=[("Stimulus", "S  1", at) for at in (2.5, 7.252, 12)])
    lab_files.table(folder)
    eeg = (
        lab_files.eeg_stream(),
        np.arange(60) / 250,
        lab_files.noise(2, 0.24).T,
        [(0, 1), (5, 1)],
    )
    lab_files.xdf(folder / "a.xdf", eeg, lab_files.marker_stream([1.1, 1.2], "ab"))
    inputs = [(round(at * 1000), f"MSG\t{round(at * 1000)} S 1") for at in (2.5, 7.252, 12)]
    lab_files.asc(folder / "a.asc", np.arange(2000, 2040, 4), np.full(10, 500.0), inputs)
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.mark.parametrize("victim", ["a.xdf", "trials.tsv", "rec.vmrk", "a.asc"])
@given(data=st.data())
def test_a_damaged_file_gives_a_session_that_opens_or_a_refusal_and_nothing_else(
    sources, victim, data
):
    with tempfile.TemporaryDirectory() as name:
        folder, options = Path(name), {}
        for file, content in {**sources, victim: data.draw(damaged(sources[victim]))}.items():
            (folder / file).write_bytes(content)
        if victim != "a.xdf":
            options = {"trials": folder / "trials.tsv", "marker": ["S 1"] * (victim == "rec.vmrk")}
            options["gaze"] = folder / victim if victim == "a.asc" else None
        recording = folder / ("a.xdf" if victim == "a.xdf" else "rec.vhdr")
        try:
            session = import_recording(recording, folder / "out", task="shift", **options)
        except InputError:
            assert {path.name for path in folder.iterdir()} == set(sources)
        else:
            assert session.eeg().shape[1] == session.n_samples > 0
            assert session.completed["onset"].between(-0.01, session.duration_s).all()
            assert np.isfinite([marker.time for marker in session.markers]).all()


def test_an_xdf_cut_anywhere_in_its_last_chunks_keeps_exactly_the_whole_ones(load, tmp_path):
    values = lab_files.noise(2, 6).T.astype("f4")
    path = lab_files.xdf(
        tmp_path / "a.xdf", (lab_files.eeg_stream(), np.arange(1500) / 250, values, ())
    )
    whole = path.read_bytes()
    end = whole.index(values[-1].tobytes()) + 8
    for size, kept in ((end, 1500), (end - 1, 1000), (end - 8500, 1000), (end - 8517, 500)):
        path.write_bytes(whole[:size])
        session = load(path)
        np.testing.assert_array_equal(session.eeg().T, values[:kept])
        assert any("cut short" in text for text in session.info.warnings) == (size != end)


@given(st.text() | st.from_regex(r'\{"event":("a"|1|\[+)(,"b":[\[\]1e9]*)?\}?', fullmatch=True))
def test_any_text_is_a_marker_and_finds_itself(text):
    marker = Marker.decode(1.0, text)
    assert Marker.decode(1.0, marker.encode()).event == marker.event
    marks = [SourceMarker(0.0, text), SourceMarker(1.0, text + "x")]
    with suppress(InputError):
        assert find_marks(marks, text) == marks[:1]


@given(
    st.lists(st.integers(-5, 105)),
    st.lists(st.tuples(st.integers(-5, 105), st.integers(0, 9)), max_size=5),
)
def test_stretches_keep_every_row_once_and_in_order(pauses, skips):
    stretches = Stretches.cut(100, 7.0, pauses, [(at, at + length) for at, length in skips])
    rows = np.array([row for row in range(100) if not any(0 <= row - at < n for at, n in skips)])
    places = stretches.place_of(rows)
    paused = np.array([len({at for at in pauses if rows[0] < at <= row}) for row in rows])
    np.testing.assert_array_equal(places, rows - rows[0] + 7 * paused)
    assert (stretches.holding(np.arange(-3, stretches.end + 3)) >= 0).sum() == len(rows)
