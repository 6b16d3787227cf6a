"""Neuroscan, GDF, EGI, Curry and Persyst, and what is said of a file that cannot be read."""

import gzip

import edf_files as edf
import mne
import numpy as np
import pytest
import vendor_files
from lab_files import own_markers
from vendor_files import SAMPLES

from sidelong.session.errors import InputError
from sidelong.session.importing import failures
from sidelong.session.importing.failures import reading
from sidelong.session.importing.recording import spans


def assert_samples(session):
    """Check the first three channels, without the gaps."""
    values = session.eeg(session.layout.labels[:3])
    kept = np.ones(values.shape[1], bool)
    for start, length in np.rint(np.reshape(session.gaps, (-1, 2)) * 250).astype(int):
        kept[start : start + length] = False
    np.testing.assert_allclose(values[:, kept], SAMPLES, atol=1e-3)


@pytest.mark.parametrize(("width", "run"), [(2, 1), (4, 1), (2, 40)])
def test_neuroscan_is_read_as_mne_reads_it_when_told_the_width(load, tmp_path, width, run):
    path = vendor_files.neuroscan(tmp_path / "a.cnt", width, [(251, 7, 0), (400, 0, 2)], run=run)
    raw = mne.io.read_raw_cnt(path, data_format=f"int{8 * width}", preload=True, verbose="error")
    for session in (load(path), load(raw)):
        assert_samples(session)
        assert own_markers(session) == [(250, "7"), (399, "KeyPad Response 2")]


@pytest.mark.parametrize(
    ("width", "stated", "step_uv"), [(2, 500, 0.5), (4, 2000, 0.5), (4, 0, 2**-14), (2, 77, 2**-9)]
)
def test_a_wrong_count_in_neuroscans_header_does_not_decide_the_width(
    load, tmp_path, width, stated, step_uv
):
    session = load(
        vendor_files.neuroscan(tmp_path / "a.cnt", width, stated=stated, step_uv=step_uv)
    )
    assert_samples(session)
    assert session.bad_channels == []
    assert ("says the opposite" in " ".join(session.info.warnings)) == (stated in (500, 2000))


def test_flat_channels_do_not_pass_for_the_upper_halves_of_32_bits(load, tmp_path, monkeypatch):
    monkeypatch.setattr(vendor_files, "SAMPLES", values := SAMPLES * [[1], [0], [1]])
    session = load(vendor_files.neuroscan(tmp_path / "a.cnt", 2))
    np.testing.assert_allclose(session.eeg(session.layout.labels), values, atol=1e-3)


def test_neuroscans_samples_end_at_its_count_unless_an_event_comes_later(load, tmp_path):
    session = load(vendor_files.neuroscan(tmp_path / "a.cnt", 4, [(251, 7, 0)], stated=900))
    assert session.eeg().shape[1] == 900
    assert any("room for 0.4 s more" in text for text in session.info.warnings)
    assert_samples(load(vendor_files.neuroscan(tmp_path / "b.cnt", 4, [(951, 7, 0)], stated=900)))


def test_a_raw_that_mne_misreads_is_refused_or_named(load, tmp_path):
    gdf = vendor_files.gdf(tmp_path / "a.gdf", [(1, 1)], last_hz=500)
    with pytest.raises(InputError, match=r"load_data\(\) before any crop"):
        load(mne.io.read_raw(gdf, verbose="error").crop(0.5))
    signals = [edf.signal("Oz", SAMPLES[0]), edf.annotations(["+0||", "+1||", "+9||", "+10||"])]
    data = bytearray(edf.write(tmp_path / "a.edf", signals, 4).read_bytes())
    data[192:197] = b"EDF+D"
    (tmp_path / "a.edf").write_bytes(data)
    session = load(mne.io.read_raw(tmp_path / "a.edf", verbose="error"))
    assert any("EDF+D" in text for text in session.info.warnings)


def test_ants_file_is_read_without_its_participants_details(load, tmp_path):
    pyeep = pytest.importorskip("antio.libeep").pyeep
    channels = pyeep.create_channel_info()
    for label in vendor_files.LABELS:
        pyeep.add_channel(channels, label.replace(" ", ""), "CPz", "uV")
    file = pyeep.write_cnt(str(path := tmp_path / "a.cnt"), 250, channels, 0)
    pyeep.add_samples(file, SAMPLES.T.ravel().tolist(), 3)
    pyeep.close(file)
    assert_samples(load(path))
    path.write_bytes(path.read_bytes()[:900])
    with pytest.raises(InputError, match="own reader, fails on"):
        load(path)


def test_neuroscans_pauses_rejected_spans_and_missing_end(load, tmp_path):
    events = [(250, 0, 0xE0), (500, 0, 0xB0), (601, 7, 0), (750, 0, 0xC0)]
    path = vendor_files.neuroscan(tmp_path / "a.cnt", 4, events)
    session = load(path)
    assert session.gaps == [(1, 1), (3, 1)] and own_markers(session)[0] == (1100, "7")
    assert any("marks 1 s as bad" in text for text in session.info.warnings)
    path.write_bytes(path.read_bytes()[:9000])
    assert any("cut short" in text for text in load(path).info.warnings)


@pytest.mark.parametrize("event_hz", [250, 1000])
def test_gdf_has_its_new_segments_and_its_events_at_their_own_rate(load, tmp_path, event_hz):
    events = [(event_hz + 1, 0x7FFE), (3 * event_hz + 1, 769)]
    session = load(vendor_files.gdf(tmp_path / "a.gdf", events, event_hz))
    assert_samples(session)
    assert session.gaps == [(1, 1)] and own_markers(session) == [(500, "32766"), (1000, "769")]
    assert not any("Omitted" in text for text in session.info.warnings)


def test_egis_simple_binary_gives_each_event_once(load, tmp_path):
    events = {"epoc": [0, 500], "stim": [100, 101, 102, 700], "sync": [9]}
    session = load(vendor_files.egi_binary(tmp_path / "a.raw", events))
    assert_samples(session)
    assert session.gaps == [(2, 1)] and len(session.layout.labels) == 3
    assert own_markers(session) == [
        (0, "epoc"),
        (9, "sync"),
        (100, "stim"),
        (750, "epoc"),
        (950, "stim"),
    ]


def test_egis_folder_has_gaps_for_its_pauses_and_segments(load, tmp_path):
    path = vendor_files.mff(tmp_path / "a.mff", [0.404, 2, 0], [("stim", 1.6), ("DIN1", 0.1)])
    session = load(path)
    assert_samples(session)
    np.testing.assert_allclose(session.gaps, [(1, 0.404), (2.404, 2), (5.404, 1)])
    assert own_markers(session) == [(25, "DIN1"), (400, "stim")]
    assert load(path / "signal1.bin").gaps == session.gaps
    assert own_markers(load(mne.io.read_raw(path, verbose="error"))) == own_markers(session)


def test_curry_opens_from_any_of_its_files_and_its_epochs_keep_their_time_zero(load, tmp_path):
    session = load(vendor_files.curry(tmp_path / "a.dat", [(148, 2)]).with_suffix(".cef"))
    assert_samples(session)
    assert own_markers(session) == [(148, "2")]
    session = load(vendor_files.curry(tmp_path / "b.dat", n_epochs=4))
    assert_samples(session)
    assert own_markers(session)[:3] == [(50, "Time 0"), (50, "2"), (550, "Time 0")]


def test_persyst_has_gaps_where_its_clock_jumps(load, tmp_path):
    lines = "[FileInfo] File=a.dat FileType=Interleaved SamplingRate=250 HeaderLength=0"
    lines += " Calibration=0.5 WaveformCount=3 DataType=0 [ChannelMap] O1=1 Oz=2 O2=3 [Patient]"
    lines += " First=a Last=b Sex=m Hand=r ID=1 BirthDate=01/02/90 TestDate=01/02/2020"
    lines += " TestTime=10:00:00 [SampleTimes] 0=36000 250=36001.001 500=36090"
    (tmp_path / "a.lay").write_text("\n".join(lines.split()), "ascii")
    (tmp_path / "a.dat").write_bytes((SAMPLES.T * 2).astype("<i2").tobytes())
    session = load(tmp_path / "a.dat")
    assert_samples(session)
    assert session.gaps == [(2, 1)]


def test_bci2000_has_its_gains_offsets_and_names(load, tmp_path):
    lines = ["BCI2000V= 1.1 HeaderLen= 400 SourceCh= 3 StatevectorLen= 1 DataFormat= int16"]
    lines += ["[ Parameter Definition ]", "Source int SamplingRate= 250Hz"]
    lines += ["Source floatlist SourceChGain= 3 0.5 0.5muV 0.5 1 % % // gain"]
    lines += ["Source floatlist SourceChOffset= 3 7 7 7 0 % %"]
    lines += ["Source list ChannelNames= 3 O1 Oz O2"]
    frames = b"".join(row.tobytes() + b"\0" for row in (SAMPLES.T * 2 + 7).astype("<i2"))
    (tmp_path / "a.dat").write_bytes("\r\n".join(lines).ljust(398).encode() + b"\r\n" + frames)
    session = load(tmp_path / "a.dat")
    assert_samples(session)
    assert session.layout.labels == ("O1", "Oz", "O2")


def test_a_fif_file_that_is_one_part_or_cut_short_is_said_to_be(load, tmp_path):
    raw = mne.io.RawArray(np.tile(SAMPLES, 4) / 1e6, mne.create_info(3, 250, "eeg"), verbose=False)
    first, second, *_ = raw.save(tmp_path / "a_raw.fif", split_size=2**20 + 30_000, verbose=False)
    assert any("a later part" in text for text in load(second).info.warnings)
    assert not any("a later part" in text for text in load(first).info.warnings)
    second.unlink()
    with pytest.raises(InputError, match="a later part is missing"):
        load(first)
    first.write_bytes(first.read_bytes()[:5000])
    with pytest.raises(InputError, match="is cut short"):
        load(first)


def test_each_cause_of_a_refusal_has_its_own_words(load, tmp_path, monkeypatch):
    def refusal(path):
        with pytest.raises(InputError) as caught:
            load(path)
        return str(caught.value).replace(str(tmp_path), "")

    monkeypatch.setattr(failures, "find_spec", lambda _: None)
    (tmp_path / "a.cnt").write_bytes(b"RIFF")
    assert "uv pip install antio" in refusal(tmp_path / "a.cnt")
    assert "would misread" in refusal(vendor_files.curry(tmp_path / "a.dat", order="CHAN"))
    (tmp_path / "a.raw").write_bytes(b"\0\0\0\5" + bytes(100))
    assert "a kind of file that Sidelong cannot read" in refusal(tmp_path / "a.raw")
    (tmp_path / "a.gdf").write_bytes(b"GDF 9.x")
    assert "either incomplete or a variant" in refusal(tmp_path / "a.gdf")
    path = vendor_files.gdf(tmp_path / "a.gdf", [(1, 1)])
    path.write_bytes(path.read_bytes()[:3000])
    assert "is cut short" in refusal(path)
    (tmp_path / "a.fif.gz").write_bytes(gzip.compress(SAMPLES.tobytes())[:200])
    assert "damaged or cut short" in refusal(tmp_path / "a.fif.gz")
    with pytest.raises(InputError, match="report this fault: ZeroDivisionError"), reading(path, []):
        spans(10, 0)
