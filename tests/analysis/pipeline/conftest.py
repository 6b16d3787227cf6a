import mne
import numpy as np
import pandas as pd
import pytest

from sidelong import Design, import_recording

RATE = 125
DESIGN = Design.from_dict({"stimuli": {"a": {"hz": 13}, "b": {"hz": 17}}})


@pytest.fixture(scope="session")
def tagged():
    """Makes the EEG and table of 48 trials, whose target's tag has `uv[load]` in noise of 3 µV."""

    def make(seed, uv):
        rng = np.random.default_rng(seed)
        cells = rng.permutation([(t, load) for t in "ab" for load in ("low", "high")] * 12)
        table = pd.DataFrame(cells, columns=["target", "load"])
        table = table.assign(onset=5.0 + 2 * table.index, duration=1.0)
        eeg, times_s = rng.normal(0, 3, (3, 106 * RATE)), np.arange(RATE) / RATE
        for row in table.itertuples():
            wave = np.sin(2 * np.pi * DESIGN.stimuli[row.target].hz * times_s)
            eeg[:, round(row.onset * RATE) :][:, :RATE] += uv[row.load] * wave
        return eeg, table

    return make


@pytest.fixture(scope="session")
def save(tmp_path_factory):
    """Imports EEG in µV and its table from a lab's files."""

    def write(folder, eeg, table, participant="p0", channels=("O1", "Oz", "O2")):
        files = tmp_path_factory.mktemp("lab")
        info = mne.create_info(list(channels), RATE, "eeg")
        mne.io.RawArray(eeg * 1e-6, info, verbose="error").save(
            files / "a_raw.fif", verbose="error"
        )
        table.to_csv(files / "a.csv", index=False)
        options = {"design": DESIGN, "trials": files / "a.csv", "participant": participant}
        import_recording(files / "a_raw.fif", folder, **options)
        return folder

    return write
