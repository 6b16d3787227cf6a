"""Four public recordings as a lab would hand them to `sidelong import`.

Each function writes what is needed into `folder`, and returns the files.
"""

from pathlib import Path
from typing import NamedTuple

import mne
import numpy as np
import pandas as pd

from sidelong.session.importing import import_recording

OWN_SCRIPT = """\
[stimuli]
"8.57" = { hz = 8.57 }
10 = { hz = 10 }
12 = { hz = 12 }
15 = { hz = 15 }

[markers]
stream = "SSVEP-Markers"
start = "STIM_ON"
stop = "STIM_OFF"
target = '"target_freq": ([0-9.]+)'
ignore = "CALIBRATION|BASELINE|REST"
"""
LATERAL_MUSE = """\
duration_s = 0.5  # the grating shows for 0.2 s; the next one may come after 0.41 s

[stimuli]
left = { at_deg = [-6, 0] }  # the source gives only the side
right = { at_deg = [6, 0] }
"""
LATERAL_MARKERS = """
[markers]
start = "^[12]$"
target = "^([12])$"
names = { 1 = "left", 2 = "right" }
"""
CVEP_CHANNELS = ["Fpz", "T7", "O1", "POz", "Oz", "Iz", "O2", "T8"]


class Files(NamedTuple):
    recording: Path
    design: Path
    trials: Path | None = None

    @property
    def arguments(self):
        """For `sidelong import`, without `--out`."""
        table = ["--trials", self.trials] if self.trials else []
        return [self.recording, "--design", self.design, *table]

    def imported(self, out, **options):
        return import_recording(
            self.recording, out, design=self.design, trials=self.trials, **options
        )


def _written(path, text):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text, encoding="utf-8")
    return path


def own_script(data, folder, run=1):
    """Runs 1 to 3: four LEDs, 20 trials of 4 s, found among JSON markers."""
    recording = data / "own-script" / f"run-{run}.xdf"
    return Files(recording, _written(folder / "own-script.toml", OWN_SCRIPT))


def shuffled(files, trials, seed):
    """The same recording with these trials, whose targets no longer belong to their EEG."""
    targets = np.random.default_rng(seed).permutation(trials["target"])
    table = trials[["onset", "duration"]].assign(target=targets)
    path = files.design.with_name(f"{files.recording.stem}-shuffled.csv")
    return files._replace(trials=_written(path, table.to_csv(index=False)))


def lateral_muse(data, folder, run=1, by_table=False):
    """Runs 1 to 5: an untagged grating on the left or right, found by its marker or a table."""
    recording = data / "lateral-muse" / f"run-{run}.csv"
    if not by_table:
        design = _written(folder / "lateral-markers.toml", LATERAL_MUSE + LATERAL_MARKERS)
        return Files(recording, design)
    samples = pd.read_csv(recording)
    marked = samples[samples["Marker"] != 0]
    table = pd.DataFrame(
        {
            "onset": marked["timestamps"] - samples["timestamps"][0],
            "target": marked["Marker"].map({1: "left", 2: "right"}),
        }
    )
    trials = _written(folder / f"lateral-muse-{run}.csv", table.to_csv(index=False))
    return Files(recording, _written(folder / "lateral-muse.toml", LATERAL_MUSE), trials)


def leds_with_rest(data, folder, person=1, run=1):
    """People 1 to 6, runs 1 and 2. The authors' eight rest trials precede the table's first."""
    stem = f"sub-{person:02d}_run-{run}"
    given = pd.read_csv(data / "ssvep-leds" / f"{stem}_trials.tsv", sep="\t")
    given["target"] = "led" + given.pop("attended_hz").astype(str)
    onsets = given["onset"][0] - 6.5 * np.arange(8, 0, -1)
    table = pd.concat([pd.DataFrame({"onset": onsets, "duration": 4, "target": "none"}), given])
    design = "".join(f"[stimuli.led{hz}]\nhz = {hz}\n" for hz in (13, 17, 21))
    return Files(
        data / "ssvep-leds" / f"{stem}_raw.fif",
        _written(folder / "leds.toml", design),
        _written(folder / f"{stem}-rest.csv", table.to_csv(index=False)),
    )


def cvep(data, folder, person=1, trials=slice(None), duration_s=10.5):
    """People 1 to 3: stimuli `key1` to `key20` with a code each. The trials are joined end to end.

    The recording holds the whole 10.5 s of each chosen trial, whatever its `duration_s`.
    """
    with np.load(data / "cvep-20" / f"sub-{person:02d}.npz") as file:
        volts, targets, codes, rate = file["X"][trials], file["y"][trials], file["V"], file["fs"]
    design = "".join(
        f'[stimuli.key{number}]\ncode = "{"".join(map(str, code))}"\ncode_hz = 60\n'
        for number, code in enumerate(codes[:, ::4], 1)
    )
    table = pd.DataFrame(
        {
            "onset": np.arange(len(volts)) * volts.shape[2] / rate,
            "duration": duration_s,
            "target": [f"key{target + 1}" for target in targets],
        }
    )
    stem = "cvep-{}-{}-{}".format(person, *trials.indices(100))
    files = Files(
        folder / f"{stem}_raw.fif",
        _written(folder / "cvep.toml", design),
        _written(folder / f"{stem}-{duration_s:g}s.csv", table.to_csv(index=False)),
    )
    info = mne.create_info(CVEP_CHANNELS, float(rate), "eeg")
    raw = mne.io.RawArray(np.hstack(list(volts)), info, verbose="error")
    raw.save(files.recording, overwrite=True, verbose="error")
    return files
