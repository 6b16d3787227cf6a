"""Every format, on public files and on planted ones."""

import shutil

import lab_files
import mne
import numpy as np
import pandas as pd
import pytest
import pyxdf
from lab_files import own_markers

from sidelong.session.errors import InputError
from sidelong.session.storage.streams import Channel, StreamSpec

ANALYZER = "formats/brainvision/analyzer-exports/bv_export_bv_txt_"
EEGLAB = "formats/eeglab/eeguana/bv_export_bv_txt_bin_multi"


def said(session, words):
    return any(words in warning for warning in session.info.warnings)


def test_every_public_recording_opens_and_eyelink_files_are_told_where_they_go(data, load):
    suffixes = (".vhdr", ".set", ".edf", ".bdf", ".xdf", ".gz")
    files = [path for path in sorted((data / "formats").rglob("*")) if path.suffix in suffixes]
    assert len(files) == 30
    for path in files:
        if "eyelink" in path.parts:
            with pytest.raises(InputError, match=r"EyeLink file.*--gaze"):
                load(path)
        else:
            assert load(path).raw().n_times > 0


@pytest.mark.parametrize(
    "name",
    [
        ANALYZER + "bin_vector_16bit.vhdr",
        ANALYZER + "txt_multi.vhdr",
        EEGLAB + ".set",
        EEGLAB + "3.fdt",
        "formats/edf-bdf/eeguana/bv_export_edf+.edf",
    ],
)
def test_one_recording_in_three_formats_gives_the_same_events_and_samples(data, load, name):
    first, other = load(data / (ANALYZER + "bin_multi.vhdr")), load(data / name)
    assert own_markers(first)[:3] == [(141, "s10"), (423, "s11"), (744, "s12")]
    assert own_markers(other) == own_markers(first)
    assert other.layout == first.layout
    assert first.layout.named("eog") == ["HEOG", "VEOG"] and "M1" in first.layout.named("eeg")
    stored = np.fromfile(data / (ANALYZER + "bin_multi.dat"), "<f4").reshape(-1, 34)[:4721].T
    assert np.abs(other.eeg(other.layout.labels, 0, 4721) - stored).max() < 1


def test_leds_import_from_the_command_line_with_the_setting_for_their_scale(
    data, sidelong, load, tmp_path
):
    files = [data / f"ssvep-leds/sub-01_run-1_{end}" for end in ("raw.fif", "trials.tsv")]
    result = sidelong(
        "import", files[0], "--task", "tagging", "--trials", files[1], "--out", tmp_path / "s"
    )
    assert "scale cannot be right" in result.stderr and "--set eeg.scale=0.001" in result.stderr
    session = load(*files, "tagging", eeg={"scale": 0.001})
    assert not session.info.warnings and session.info.participant == "sub-01"
    table, epochs = pd.read_csv(files[1], sep="\t"), session.epochs()
    pd.testing.assert_frame_equal(epochs.metadata[table.columns], table)
    start = round(table["onset"][5] * 256)
    original = mne.io.read_raw_fif(files[0], verbose="error").get_data(
        start=start, stop=start + 1024
    )
    np.testing.assert_allclose(epochs.get_data()[5], original / 1000, rtol=1e-6)


def test_muse_csv_keeps_each_marker_on_its_row_despite_its_stamps(data, load, tmp_path):
    path = next(iter(sorted((data / "ssvep-muse").glob("*.csv"))))
    samples = pd.read_csv(path)
    marked = samples["Marker0"][samples["Marker0"] > 0]
    trials = lab_files.table(
        tmp_path, "attended_hz\tduration\n" + "".join(f"{code}\t3\n" for code in marked)
    )
    codes, rename = {"attended_hz": {1: 30, 2: 20}}, {"Right AUX": "POz"}
    codes = {name: {str(k): v for k, v in meanings.items()} for name, meanings in codes.items()}
    session = load(path, trials, "tagging", marker="1,2", codes=codes, eeg={"rename": rename})
    assert session.layout.sampling_hz == 256 and not session.gaps
    np.testing.assert_allclose(session.trials["onset"] * 256, marked.index)
    epochs = session.epochs()
    spectrum = epochs.compute_psd("welch", n_fft=256, picks="POz", verbose="error")
    ratio = spectrum.get_data()[:, 0, 30] / spectrum.get_data()[:, 0, 20]
    assert ((ratio > 0.5) == (epochs.metadata["attended_hz"] == 30)).mean() > 0.85


@pytest.mark.parametrize("name", ["ssvep-64ch/example-epo.fif", EEGLAB + "_epoched.set"])
def test_epochs_come_back_as_they_were_and_never_run_into_each_other(data, load, tmp_path, name):
    read = mne.read_epochs if name.endswith("fif") else mne.read_epochs_eeglab
    original = read(data / name, verbose="error")
    trials = lab_files.table(tmp_path, "attended_hz\n" + "6\n" * len(original))
    session = load(data / name, trials, "tagging")
    epochs = session.epochs(original.tmin, original.tmax)
    np.testing.assert_allclose(epochs.get_data(), original.get_data(), atol=1e-9)
    with pytest.raises(InputError, match="No trial was recorded whole"):
        session.epochs(original.tmin, original.tmax + 0.05)


def test_epochs_bring_their_own_table(load, tmp_path):
    info = mne.create_info(["O1", "Oz"], 100, "eeg")
    metadata = pd.DataFrame({"attended_hz": [12.5, 15], "duration": 1})
    samples = lab_files.noise(4, 1.2, 100).reshape(2, 2, -1) * 1e-6
    mne.EpochsArray(samples, info, tmin=-0.2, metadata=metadata, verbose="error").save(
        tmp_path / "a-epo.fif"
    )
    trials = load(tmp_path / "a-epo.fif", task="tagging").trials
    assert trials[["onset", "attended_hz"]].to_numpy().tolist() == [[0.2, 12.5], [2.4, 15]]


def test_a_cropped_fif_counts_from_its_own_first_sample_and_keeps_skips_and_bads(load, tmp_path):
    info = mne.create_info(["FP1", "T5", "STI 014"], 100, ["eeg", "eeg", "stim"])
    samples = lab_files.noise(3, 10, 100) * 1e-6
    samples[2] = np.repeat([0, 5, 9, 0], [300, 10, 10, 680])
    raw = mne.io.RawArray(samples, info, first_samp=5000, verbose="error")
    raw.set_annotations(mne.Annotations([1, 6], [0, 0.5], ["go", "BAD_ACQ_SKIP"]))
    raw.info["bads"] = ["T5"]
    raw.save(tmp_path / "a_raw.fif", buffer_size_sec=0.5, verbose="error")
    session = load(tmp_path / "a_raw.fif")
    assert own_markers(session) == [(100, "go"), (300, "5"), (310, "9")]
    assert (session.gaps, session.bad_channels, session.n_samples) == ([(6, 0.5)], ["P7"], 1000)
    back = session.raw()
    assert back.ch_names[:2] == ["Fp1", "P7"] and back.info["bads"] == ["P7"]
    assert np.isfinite(back.get_data()).all() and "BAD_ACQ_SKIP" in back.annotations.description
    np.testing.assert_allclose(back.get_data()[:, 650:], samples[:, 650:], rtol=1e-5)


def test_a_renamed_header_finds_its_files_and_two_candidates_are_refused(load, tmp_path):
    header = lab_files.brainvision(tmp_path, markers=[("Stimulus", "S  1", 2)])
    for suffix in (".vhdr", ".eeg", ".vmrk"):
        header.with_suffix(suffix).rename(tmp_path / f"sub-07{suffix}")
    session = load(tmp_path / "sub-07.eeg")
    assert own_markers(session) == [(500, "S  1")] and said(session, "names 'rec.eeg'")
    np.testing.assert_allclose(session.eeg(), lab_files.noise(3, 20), atol=1e-4)
    lab_files.brainvision(tmp_path, gain=2)
    with pytest.raises(InputError, match=r"'sub-07\.eeg' is there too and differs"):
        load(tmp_path / "sub-07.vhdr")


def test_markers_past_the_end_are_counted_and_their_rows_kept_out(data, load, tmp_path):
    markers = [("Stimulus", "S  1", second) for second in (2, 8, 31)]
    trials = lab_files.table(tmp_path)
    session = load(lab_files.brainvision(tmp_path, markers=markers), trials, marker="S1")
    assert list(session.trials["outcome"]) == ["completed", "completed", "fault"]
    assert said(session, "1 of the 3 markers lie outside")
    with pytest.raises(InputError, match=r"ends after 0\.2 s.*cut short"):
        load(data / "formats/brainvision/actichamp/01_header.vhdr", trials, marker="S 58")


def test_a_pause_becomes_a_gap_and_trials_stay_on_their_samples(load, tmp_path):
    header = lab_files.brainvision(tmp_path, markers=[("New Segment", "", 9)])
    session = load(header, lab_files.table(tmp_path))
    assert session.gaps == [(9, 1)] and list(session.trials["source_onset"]) == [2.5, 7.252, 12]
    epochs = session.epochs()
    assert epochs.drop_log == ((), ("BAD_ACQ_SKIP",), ())
    expected = lab_files.noise(3, 20)[:, 3000:3750] * 1e-6
    np.testing.assert_allclose(epochs.get_data()[1], expected, atol=1e-10)


def test_discontinuous_edf_puts_markers_on_their_samples(load, tmp_path):
    path = lab_files.discontinuous_edf(
        tmp_path / "a.edf", [0, 1, 50, 51], [(0.5, "ä"), (51.25, "b")]
    )
    session = load(path)
    assert session.layout.labels == ("O1",) and session.gaps == [(2, 1)]
    assert own_markers(session) == [(50, "ä"), (425, "b")]
    assert session.eeg()[0, 425] == pytest.approx(3)


def test_a_vectorised_file_cut_short_is_refused_not_scrambled(data, load, tmp_path):
    for path in (data / ANALYZER).parent.glob("*vector_16bit.*"):
        shutil.copyfile(path, tmp_path / path.name)
    samples = next(tmp_path.glob("*.dat"))
    samples.write_bytes(samples.read_bytes()[: 68 * 4000])
    with pytest.raises(InputError, match="channels cannot be told apart"):
        load(samples)


@pytest.mark.parametrize(
    ("name", "content", "words"),
    [
        ("a.edf", b"", "is empty"),
        ("a.fif", b"version https://git-lfs.github.com/spec/v1\n", "Git LFS"),
        ("a.set", b"<html>Not found</html>", "not EEGLAB inside"),
        ("a.xdf", b"<html>Not found</html>", "not an XDF file"),
        ("a.vhdr", b"hello", "not a BrainVision header"),
        ("a.vhdr", b"NumberOfChannels=2\nDataFile=../../b.eeg", "copy all three"),
        ("a.eeg", b"1234", r"Give its \.vhdr"),
        ("a.csv", b"onset,side\n1,left\n", "goes after --trials"),
        ("a.csv", b"time,Oz\n0,1\n0.004,x\n", "row 3: Oz is 'x'"),
        ("a.edf", b"0       " + b"?" * 500, "damaged or cut short"),
        ("a.docx", b"PK", "no format that Sidelong reads"),
    ],
)
def test_a_file_that_is_not_a_recording_is_refused_with_the_cause(
    load, tmp_path, name, content, words
):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(InputError, match=words):
        load(tmp_path / name)
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(("gain", "scale"), [(1e-6, "1e+06"), (1e6, "1e-06")])
def test_a_unit_that_cannot_be_right_offers_the_scale_that_mends_it(load, tmp_path, gain, scale):
    header = lab_files.brainvision(tmp_path, gain=gain)
    assert said(load(header), f"--set eeg.scale={scale} ")
    mended = load(header, eeg={"scale": scale})
    assert not said(mended, "scale") and mended.eeg().std() == pytest.approx(10, rel=0.05)


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("m.txt", "Oz\nFP1\nT5\n"),
        ("m.txt", "Oz, FP1, T5"),
        ("m.csv", "My cap\n\nNumber;Label\n3;T5\n1;Oz\n2;FP1\n"),
        ("m.tsv", "name\tx\ty\tz\nGND\t0\t0\t0\nOz\t0\t1\t0\nFP1\t1\t1\t0\nT5\t1\t0\t0\n"),
        ("m.txt", "2 FP1\n1 Oz\n3 T5\n"),
        ("m.loc", "1\t180\t0.5\tOz..\n2\t-18\t0.5\tFP1.\n3\t-126\t0.5\tT5..\n"),
        (
            "m.bvef",
            "<Electrodes><Electrode><Name>GND</Name></Electrode>"
            + "".join(
                f"<Electrode><Name>{name}</Name><Number>{number}</Number></Electrode>"
                for name, number in (("T5", 3), ("Oz", 1), ("FP1", 2))
            )
            + "</Electrodes>",
        ),
    ],
)
def test_a_montage_names_numbered_channels(load, tmp_path, name, text):
    header = lab_files.brainvision(tmp_path, ("1", "2", "3", "ECG"), seconds=1)
    session = load(
        header,
        montage=lab_files.table(tmp_path, text, name, "utf-16" if "Nu" in text[:9] else "utf-8"),
    )
    assert session.layout.named("eeg") == ["Oz", "Fp1", "P7"] and not said(session, "numbered")


def test_numbered_channels_are_noted_and_a_montage_of_another_length_refused(data, load, tmp_path):
    header = lab_files.brainvision(tmp_path, ("1", "2", "3"), seconds=1)
    assert said(load(header), "--montage")
    assert said(load(data / "formats/edf-bdf/mne-python/test.edf"), "named by their sockets")
    with pytest.raises(InputError, match="lists 64 names, but the recording has 3"):
        load(header, montage="biosemi64")


def test_of_several_eeg_streams_the_user_is_asked_which(load, tmp_path):
    times = np.arange(1000) / 250
    streams = [
        (lab_files.eeg_stream(name), times, np.full((1000, 2), level), ())
        for name, level in (("A", 1), ("B", 2))
    ]
    path = lab_files.xdf(tmp_path / "a.xdf", *streams)
    with pytest.raises(InputError, match=r"1: 'A'.*2: 'B'.*--set eeg\.stream"):
        load(path)
    assert (load(path, eeg={"stream": "b"}).eeg() == 2).all()
    assert (load(path, eeg={"stream": 1}).eeg() == 1).all()


def test_clock_resets_give_the_samples_that_pyxdf_finds_for_each_marker(data, load):
    path = data / "formats/xdf/xdf-modules/clock_resets.xdf"
    (markers, eeg), _ = pyxdf.load_xdf(path, dejitter_timestamps=False)
    session = load(path)
    assert said(session, "came at 92.9") and max(length for _, length in session.gaps) > 250
    recorded = np.flatnonzero(np.isfinite(session.eeg()[0]))
    assert len(recorded) == len(eeg["time_stamps"])
    found = np.searchsorted(recorded, [sample for sample, _ in own_markers(session)])
    expected = np.searchsorted(eeg["time_stamps"], markers["time_stamps"])
    assert np.abs(found - expected).max() <= 12  # this sender's rate wanders by that much


def test_a_restarted_sender_and_the_actichamps_trigger_channel(load, tmp_path):
    true = np.r_[np.arange(2500), np.arange(5000, 7500)] / 250 + 100
    stamps = np.r_[true[:2500] + 900, true[2500:] - 115]
    offsets = [(1000, -900), (1005, -900), (1010, -900), (5, 115), (10, 115), (15, 115)]
    values = np.column_stack([true, np.full(5000, -1)])
    values[[600, 605, 3000, 3005], 1] = 12, 0, 12, 0
    channels = (Channel("Oz", "EEG", "millivolts"), Channel("Markers", "Markers"))
    eeg = (StreamSpec("amp", "EEG", channels, 250), stamps, values, offsets)
    session = load(
        lab_files.xdf(
            tmp_path / "a.xdf", eeg, lab_files.marker_stream([104, 125], ["mk1=go", "go"])
        )
    )
    assert session.gaps == [(10, 10)]
    assert own_markers(session) == [(600, "12"), (1000, "go"), (5500, "12"), (6250, "go")]
    assert session.eeg()[0, 6250] == 125_000


def test_a_raw_imports_as_its_file_does_and_keeps_the_users_changes(load, tmp_path):
    markers = [*(("Stimulus", "S  1", at) for at in (2, 7, 12)), ("New Segment", "", 10)]
    header, table = lab_files.brainvision(tmp_path, markers=markers), lab_files.table(tmp_path)
    raw = mne.io.read_raw_brainvision(header, verbose="error")
    of_file, of_raw = (load(each, table, marker="S  1") for each in (header, raw))
    np.testing.assert_array_equal(of_raw.eeg(), of_file.eeg())
    assert of_raw.trials.equals(of_file.trials) and of_raw.gaps == of_file.gaps == [(10, 1)]
    changed = load(raw.copy().crop(1).set_channel_types({"O2": "misc"}, verbose="error"))
    assert changed.layout.named("eeg") == ["O1", "Oz"]
    assert lab_files.own_markers(changed)[0] == (250, "S  1")
    info = mne.create_info(["Oz"], 250, "eeg")
    in_memory = load(mne.io.RawArray(lab_files.noise(1, 20) * 1e-6, info, verbose="error"), table)
    np.testing.assert_allclose(in_memory.eeg(), lab_files.noise(1, 20), atol=1e-4)
