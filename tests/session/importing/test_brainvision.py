"""BrainVision's layouts, headers and markers."""

import mne
import numpy as np
import pytest
from vendor_files import LABELS, SAMPLES, brainvision

from sidelong.session.errors import InputError
from sidelong.session.importing.readers.brainvision import samples as brainvision_samples
from sidelong.session.importing.readers.brainvision.reader import read_brainvision

FLOATS = "BinaryFormat=IEEE_FLOAT_32"
BY_CHANNEL = "DataOrientation=VECTORIZED"


def stored(values, dtype="<f4"):
    return np.asarray(values).astype(dtype).tobytes()


def text(rows, names=None, between=" "):
    lines = [between.join(map(str, row)) for row in rows]
    lines = [f"{name}  {line}" for name, line in zip(names, lines, strict=True)] if names else lines
    return "".join(f"{line} \r\n" for line in lines).encode()


def samples_of(recording):
    return np.concatenate(list(recording.blocks())).T


LAYOUTS = {
    "BinaryFormat=INT_16 UseBigEndianOrder=YES": stored(SAMPLES.T * 2, ">i2"),
    "BinaryFormat=INT_32": stored(SAMPLES.T * 2, "<i4"),
    "DataFormat=BINARY DataOffset=7 TrailerSize=12": (
        bytes(7) + stored(SAMPLES.T * 2, "<i2") + bytes(12)
    ),
    f"{FLOATS} UseBigEndianOrder=YES": stored(SAMPLES.T * 2, ">f4"),
    f"UseBigEndianOrder=YES {FLOATS}": stored(SAMPLES.T * 2, "<f4"),
    f"{FLOATS} SegmentHeaderSize=5 SegmentDataPoints=250": b"".join(
        bytes(5) + stored(part) for part in np.split(SAMPLES.T * 2, 4)
    ),
    f"{FLOATS} {BY_CHANNEL} ChannelOffset=3 DataOffset=2": (
        bytes(2) + b"".join(bytes(3) + stored(row) for row in SAMPLES * 2)
    ),
    "DataFormat=ASCII SkipLines=1": b"O1 Oz left ear\r\n" + text(SAMPLES.T * 2) + b"\r\n",
    "DataFormat=ASCII": text(SAMPLES.T * 2, between=","),
    "DecimalSymbol=, SkipColumns=1": text(SAMPLES.T * 2, range(1000), "\t").replace(b".", b","),
    f"{BY_CHANNEL} SkipColumns=1": text(SAMPLES * 2, LABELS),
    f"{BY_CHANNEL} SkipLines=2 DecimalSymbol=,": b"a\n\n" + text(SAMPLES * 2).replace(b".", b","),
}


@pytest.mark.parametrize("entries", LAYOUTS)
def test_every_layout_gives_the_same_samples_in_several_blocks(tmp_path, monkeypatch, entries):
    def spans(count, _):
        return [(start, min(start + 333, count)) for start in range(0, count, 333)]

    monkeypatch.setattr(brainvision_samples, "spans", spans)
    recording = read_brainvision(brainvision(tmp_path, LAYOUTS[entries], entries, channel=",0.5,"))
    np.testing.assert_array_equal(samples_of(recording), SAMPLES)
    assert [(one.label, one.unit) for one in recording.channels] == [(n, "µV") for n in LABELS]
    assert not recording.notes


def test_unsigned_values_a_decimal_comma_and_the_unlisted_channel_of_ahdr(tmp_path):
    values = np.vstack([SAMPLES * 2 + 40000, np.zeros(1000)]).T
    path = brainvision(tmp_path, stored(values, "<u2"), "BinaryFormat=UINT_16", channel=",0,5,mV")
    recording = read_brainvision(path.rename(path.with_suffix(".ahdr")))
    np.testing.assert_array_equal(samples_of(recording), SAMPLES + 20000)
    assert recording.channels[0].unit == "mV"


@pytest.mark.parametrize("name", ["bv_ascii_vectorized", "bv_big_endian", "bv_comment_short_table"])
def test_the_reported_files_have_their_spikes_at_their_onsets(case, name):
    session = case(name, "rec.vhdr", marker="S1")
    oz = session.eeg(["Oz"])[0]
    assert list(np.flatnonzero(oz > 100) / 250) == list(session.completed["onset"])
    assert len(session.completed) == 8 and oz.max() == pytest.approx(200, abs=12)
    assert not session.info.warnings


def test_real_files_are_read_as_mne_reads_them(data):
    paths = sorted((data / "formats/brainvision").rglob("*.vhdr"))
    assert len(paths) == 8
    for path in paths:
        ours, raw = read_brainvision(path), mne.io.read_raw_brainvision(path, verbose="error")
        eeg = [index for index, channel in enumerate(ours.channels) if channel.unit == "µV"]
        np.testing.assert_allclose(samples_of(ours)[eeg], raw.get_data(eeg) * 1e6, rtol=1e-6)
        assert ours.rate_hz == raw.info["sfreq"] and not ours.notes
        assert ours.history.high_pass_hz == pytest.approx(raw.info["highpass"], rel=1e-3)
        assert (ours.history.low_pass_hz or ours.rate_hz / 2) == raw.info["lowpass"]


@pytest.mark.parametrize(
    ("interval", "rate_hz", "is_noted"),
    [
        ("1953,125", 512, False),
        ("3333.33", 300, False),
        ("1953", 512, True),
        ("488", 2048, True),
        ("1953.000001", 1e6 / 1953.000001, False),
        ("1024", 976.5625, False),
        ("3000", 1000 / 3, False),
    ],
)
def test_a_rounded_interval_gives_the_amplifiers_rate(tmp_path, interval, rate_hz, is_noted):
    path = brainvision(tmp_path, stored(SAMPLES.T), f"{FLOATS} SamplingInterval={interval}")
    recording = read_brainvision(path)
    assert recording.rate_hz == pytest.approx(rate_hz, abs=1e-8)
    assert bool(recording.notes) == is_noted


def test_odd_markers_are_read_or_named(tmp_path):
    lines = ["Stimulus,S 1,0,1,0", r"Comment,a\1b,11,,0", "Comment,c, d,21,1,0", "Toggle,,31"]
    lines += ["Stimulus,S 2,4.1e+01,NaN,0,", "Stimulus,S 3,,1,0", "Stimulus,7,51,1,0,0"]
    path = brainvision(tmp_path, stored(SAMPLES.T), FLOATS, lines)
    with path.with_suffix(".vmrk").open("a", encoding="utf-8") as file:
        file.write("Mk8=Stimulus,S 4,6")
    recording = read_brainvision(path)
    found = [(mark.place, mark.name) for mark in recording.marks]
    assert found == [(0, "S 1"), (10, "a,b"), (20, "c, d"), (30, "Toggle"), (40, "S 2"), (50, "7")]
    assert "left out: Mk6, Mk8." in recording.notes[0]


def test_segments_become_epochs_and_an_average_is_named(tmp_path):
    markers = ["Time 0,,51,1,0", "Stimulus,S 1,51,1,0", "Time 0,,551,1,0", "Stimulus,S 2,551,1,0"]
    entries = f"{FLOATS} SegmentationType=MARKERBASED SegmentDataPoints=500 Averaged=YES"
    recording = read_brainvision(brainvision(tmp_path, stored(SAMPLES.T), entries, markers))
    assert recording.epochs.window_s == (-0.2, 1.796) and recording.epochs.names == ["S 1", "S 2"]
    assert [mark.place for mark in recording.marks] == [50, 50, 800, 800]
    assert "holds an average" in recording.notes[0]


@pytest.mark.parametrize(
    ("entries", "content", "words"),
    [
        ("BinaryFormat=INT_24", bytes(90), "BinaryFormat=INT_24, and Sidelong reads only"),
        (f"{FLOATS} NumberOfChannels=2", bytes(96), "NumberOfChannels=2, but .* list 3"),
        (FLOATS, b"version https://git-lfs.github.com/spec/v1\n", "Git LFS"),
        ("DataFormat=ASCII", b"1,5 2,5 3,5\n", "6 columns, not 3.*DecimalSymbol"),
        ("DataFormat=ASCII", b"a b c\n1 2 3\n", "'a'.*SkipLines"),
        (BY_CHANNEL, b"1 2 3\n1 2 3\n1 2", "2 to 3 values .* cut short"),
    ],
)
def test_what_cannot_be_read_is_refused_with_its_cause(tmp_path, entries, content, words):
    with pytest.raises(InputError, match=words):
        samples_of(read_brainvision(brainvision(tmp_path, content, entries)))


def test_the_channels_may_follow_the_comment(load, tmp_path):
    path = brainvision(
        tmp_path, (SAMPLES.T * 2).astype("<i2").tobytes(), "BinaryFormat=INT_16", channel=",0.5,µV"
    )
    path.write_bytes(path.read_bytes().replace(b"[Channel", b"[Comment]\r\nCh1=x\r\n[Channel"))
    np.testing.assert_allclose(load(path).eeg(["O1", "Oz"]), SAMPLES[:2])
