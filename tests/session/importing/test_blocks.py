"""In every format, reading in blocks gives what reading whole gives.

Each writer saves the same samples and markers, and returns the file.
"""

import edf_files as edf
import lab_files
import matlab_files
import mne
import numpy as np
import pandas as pd
import pybv
import pytest
import scipy.io
import vendor_files
from hypothesis import given, settings
from hypothesis import strategies as st
from lab_files import own_markers

from sidelong.session.importing import recording
from sidelong.session.importing.channels import samples

RATE, LABELS = 100, ["O1", "Oz", "O2"]
EEG = np.random.default_rng(3).integers(-40, 40, (3, 600)).astype(float)
"""In µV. Whole numbers, which every format stores exactly."""
EVENTS = {50: 1, 199: 2, 299: 7, 550: 1}
PORT = np.zeros(600)
for row, code in EVENTS.items():
    PORT[row : row + 3] = code
EPOCHS = EEG.reshape(3, 3, 200)
"""(channels, epochs, times)"""


def brainvision(folder, text=False, vectorized=False):
    events = np.array([*EVENTS.items()])
    options = {"fname_base": "a", "folder_out": folder, "events": events, "resolution": 1}
    pybv.write_brainvision(data=EEG * 1e-6, sfreq=RATE, ch_names=LABELS, **options)
    header, stored = (folder / "a.vhdr").read_text("utf-8"), EEG if vectorized else EEG.T
    if vectorized:
        header = header.replace("=MULTIPLEXED", "=VECTORIZED\nDataPoints=600")
    if text:
        header = header.replace("=BINARY", "=ASCII").replace("[Binary Infos]", "[ASCII Infos]")
        header = header.replace("BinaryFormat=IEEE_FLOAT_32", "DecimalSymbol=.\nSkipLines=0")
        np.savetxt(folder / "a.eeg", stored, "%g")
    else:
        stored.astype("<f4").tofile(folder / "a.eeg")
    (folder / "a.vhdr").write_text(header, "utf-8")
    return folder / "a.vhdr"


def european(folder, name, *others):
    signals = [*map(edf.signal, LABELS, EEG), *others]
    return edf.write(folder / name, signals, 60, 0.1)


def edf_plus(folder):
    log = [f"+{record / 10}||" for record in range(60)]
    for row, code in EVENTS.items():
        log[row // 10] += f"\0+{row / RATE}|{code}|"
    return european(folder, "a.edf", edf.annotations(log))


def mixed_rates(folder):
    rng = np.random.default_rng(4)
    counts = {"Pz": 7, "ECG": 25, "Resp": 1}
    others = [edf.signal(name, rng.integers(-40, 40, 60 * count)) for name, count in counts.items()]
    return european(folder, "a.edf", *others, edf.signal("Trigger", np.repeat(PORT, 3), ""))


def mne_raw():
    info = mne.create_info([*LABELS, "STI 014"], RATE, ["eeg"] * 3 + ["stim"])
    return mne.io.RawArray([*EEG * 1e-6, PORT], info, first_samp=17, verbose="error")


def fif(folder):
    mne_raw().save(folder / "a_raw.fif", buffer_size_sec=0.37, verbose="error")
    return folder / "a_raw.fif"


def fif_epochs(folder):
    events = np.array([[17, 0, 1], [217, 0, 1], [417, 0, 1]])
    epochs = mne.Epochs(mne_raw(), events, None, 0, 1.99, None, verbose="error")
    epochs.save(folder / "a-epo.fif", verbose="error")
    return folder / "a-epo.fif"


def eeglab(folder, epoched=False, fdt=False):
    def records(**fields):
        return np.rec.fromarrays([np.array(v, object) for v in fields.values()], names=[*fields])

    data = EPOCHS.transpose(0, 2, 1) if epoched else EEG
    fields = {"nbchan": 3.0, "pnts": float(data.shape[1]), "trials": 3.0 if epoched else 1.0}
    fields |= {"srate": float(RATE), "xmin": 0.0, "xmax": (data.shape[1] - 1) / RATE}
    fields |= {"chanlocs": records(labels=LABELS), "data": "a.fdt" if fdt else data}
    if epoched:
        fields["event"] = records(type=["go"] * 3, latency=[1.0, 201.0, 401.0], epoch=[1, 2, 3])
        fields["epoch"] = records(event=[1, 2, 3], eventtype=["go"] * 3, eventlatency=[0.0] * 3)
    else:
        latencies = [row + 1.0 for row in EVENTS]
        fields["event"] = records(type=[*map(str, EVENTS.values())], latency=latencies)
    EEG.T.astype("<f4").tofile(folder / ("a.fdt" if fdt else "unused"))
    scipy.io.savemat(folder / "a.set", {"EEG": fields})
    return folder / "a.set"


def fieldtrip(folder, version):
    trials, times = list(EPOCHS.swapaxes(0, 1)), [np.arange(200) / RATE] * 3
    data = {"trial": trials, "time": times, "label": LABELS, "fsample": RATE}
    return matlab_files.save(folder / "a.mat", {"data": data}, version)


def xdf(folder):
    times = 100 + np.arange(600) / RATE
    eeg = lab_files.eeg_stream(rate=RATE, labels=LABELS), times, EEG.T.astype("f4"), ()
    markers = lab_files.marker_stream(times[[*EVENTS]], map(str, EVENTS.values()))
    return lab_files.xdf(folder / "a.xdf", eeg, markers)


def csv(folder):
    table = pd.DataFrame(EEG.T, 100 + np.arange(600) / RATE, LABELS)
    table["Marker0"] = [EVENTS.get(row, 0) for row in range(600)]
    table.to_csv(folder / "a.csv", index_label="timestamps")
    return folder / "a.csv"


WRITERS = {
    "BrainVision": brainvision,
    "BrainVision by channel": lambda folder: brainvision(folder, vectorized=True),
    "BrainVision text": lambda folder: brainvision(folder, text=True),
    "BrainVision text by channel": lambda folder: brainvision(folder, text=True, vectorized=True),
    "EDF+": edf_plus,
    "EDF with mixed rates": mixed_rates,
    "BDF": lambda folder: european(folder, "a.bdf", edf.status(PORT + 0x100000)),
    "EEGLAB": eeglab,
    "EEGLAB with .fdt": lambda folder: eeglab(folder, fdt=True),
    "EEGLAB epochs": lambda folder: eeglab(folder, epoched=True),
    "EEGLAB epochs with .fdt": lambda folder: eeglab(folder, epoched=True, fdt=True),
    "FIF": fif,
    "FIF epochs": fif_epochs,
    "MATLAB 7 epochs": lambda folder: fieldtrip(folder, "7"),
    "MATLAB 7.3 epochs": lambda folder: fieldtrip(folder, "7.3"),
    "Raw": lambda folder: mne_raw(),
    "XDF": xdf,
    "CSV": csv,
}


OTHER_MAKERS = {
    "Neuroscan": lambda folder: vendor_files.neuroscan(folder / "a.cnt", 2, [(251, 7, 0)]),
    "Neuroscan in runs": lambda folder: vendor_files.neuroscan(folder / "a.cnt", 4, run=40),
    "GDF": lambda folder: vendor_files.gdf(folder / "a.gdf", [(251, 7)]),
    "EGI": lambda folder: vendor_files.egi_binary(folder / "a.raw", {"stim": [250]}),
    "MFF": lambda folder: vendor_files.mff(folder / "a.mff", events=[("stim", 1)]),
    "Curry": lambda folder: vendor_files.curry(folder / "a.dat", [(250, 7)]),
}


@pytest.fixture
def read_whole_and_in_blocks(load, monkeypatch):
    """Return the samples and markers of a whole read, once reads in blocks have agreed with it."""

    def read(source, block_values, chunk_values):
        monkeypatch.setattr(recording, "BLOCK_VALUES", block_values)
        monkeypatch.setattr(samples, "_CHUNK_VALUES", chunk_values)
        session = load(source)
        return session.eeg(session.layout.labels), own_markers(session), session.gaps

    def compare(source):
        whole, markers, gaps = read(source, 10**9, 10**9)

        # The first example is always the smallest.
        @settings(max_examples=2, derandomize=True, deadline=None, database=None)
        @given(st.integers(97, 1200), st.integers(53, 1200))
        def check(block_values, chunk_values):
            values, *rest = read(source, block_values, chunk_values)
            np.testing.assert_allclose(values, whole, atol=1e-5)
            assert rest == [markers, gaps]

        check()
        return whole[:3], markers

    return compare


@pytest.mark.parametrize("name", WRITERS)
def test_blocks_equal_the_whole(read_whole_and_in_blocks, tmp_path, name):
    whole, markers = read_whole_and_in_blocks(WRITERS[name](tmp_path))
    if "epochs" in name:  # each is followed by a gap of 1 s
        np.testing.assert_allclose(whole[:, np.r_[:200, 300:500, 600:800]], EEG, atol=1e-4)
        assert [row for row, text in markers if text == "Time 0"] == [0, 300, 600]
    else:
        np.testing.assert_allclose(whole, EEG, atol=1e-4)
        assert [(row, int(text.lstrip("S"))) for row, text in markers] == [*EVENTS.items()]


@pytest.mark.parametrize("name", OTHER_MAKERS)
def test_blocks_equal_the_whole_in_other_makers_formats(read_whole_and_in_blocks, tmp_path, name):
    whole, _ = read_whole_and_in_blocks(OTHER_MAKERS[name](tmp_path))
    np.testing.assert_allclose(whole, vendor_files.SAMPLES, atol=1e-4)


def test_blocks_equal_the_whole_across_nihon_kohdens_pauses(read_whole_and_in_blocks, tmp_path):
    whole, _ = read_whole_and_in_blocks(vendor_files.nihon_kohden(tmp_path / "a.eeg", (300, 700)))
    np.testing.assert_allclose(whole[:, np.r_[:300, 550:1250]], vendor_files.SAMPLES, atol=0.05)


@pytest.mark.parametrize("kind", ["GDF", "Raw of EDF"])
def test_blocks_equal_mnes_whole_read_of_mixed_rates(read_whole_and_in_blocks, tmp_path, kind):
    if kind == "GDF":
        source = path = vendor_files.gdf(tmp_path / "a.gdf", [(251, 7)], last_hz=500)
    else:
        source = mne.io.read_raw(path := mixed_rates(tmp_path), verbose="error")
    expected = mne.io.read_raw(path, preload=True, verbose="error").get_data()[:3] * 1e6
    np.testing.assert_allclose(read_whole_and_in_blocks(source)[0], expected, atol=1e-4)
