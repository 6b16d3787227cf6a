"""The `ssvep-leds` recordings as a lab's own study: a design, and a script that plays a run."""

import subprocess
import sys
from contextlib import contextmanager

import mne
import numpy as np
import outside_script
import pandas as pd

from sidelong.session.storage.reader import Session

RATE_HZ = 256
NAMES = {13: "slow", 17: "middle", 21: "fast"}
DESIGN = "".join(f"[stimuli.{name}]\nhz = {hz}\n" for hz, name in NAMES.items()) + (
    '[markers]\nstream = "MyTask"\nstart = "^go$"\nstop = "^stop$"\ntarget = "^was/(.+)"\n'
)


class LedStudy:
    """One person's recordings. `sidelong` is a function that runs a command."""

    def __init__(self, sidelong, data, folder, person):
        self._sidelong, self._folder = sidelong, folder
        self._stem = data / "ssvep-leds" / person
        folder.mkdir(exist_ok=True)
        self.design = folder / "design.toml"
        self.design.write_text(DESIGN, encoding="utf-8")
        raw = mne.io.read_raw(f"{self._stem}_run-2_raw.fif", verbose="error").pick("eeg")
        table = self._table(2)
        self.labels, self.targets = raw.ch_names, table["target"].tolist()
        self.starts = np.rint(table["onset"].to_numpy() * RATE_HZ).astype(int)
        self.microvolts = (raw.get_data().T * 1e3).astype(np.float32)

    def imported(self, run, design=None, names=NAMES):
        """Import a run, with only the trials of the frequencies that are in `names`."""
        out = self._folder / f"run-{run}-of-{len(names)}"
        table = out.with_suffix(".tsv")
        self._table(run, names).to_csv(table, sep="\t", index=False)
        options = ("--design", design or self.design, "--trials", table, "--set", "eeg.scale=0.001")
        self._sidelong("import", f"{self._stem}_run-{run}_raw.fif", *options, "--out", out)
        return out

    def piece(self, trials, before_s=2.0, after_s=0.0, jitter_s=0.0):
        """Return run 2's EEG around these trials, the sample of each onset, and their markers."""
        first = self.starts[trials[0]] - round(before_s * RATE_HZ)
        stop = self.starts[trials[-1]] + round((4 + after_s) * RATE_HZ)
        onsets, markers = self.starts[trials] - first, []
        late_s = np.random.default_rng(0).uniform(-jitter_s, jitter_s, len(onsets))
        for trial, on_s in zip(trials, onsets / RATE_HZ + late_s, strict=True):
            markers += [(on_s, "go"), (on_s + 4, "stop"), (on_s + 4, f"was/{self.targets[trial]}")]
        return self.microvolts[first:stop], onsets, markers

    @contextmanager
    def script(self, samples, markers, speed, extra=False, whole=True):
        """Play the samples and markers in another process. With `whole`, wait for their end."""
        path, (times, texts) = (
            self._folder / "plan.npz",
            zip(*markers, strict=True) if markers else ((), ()),
        )
        shape = {"labels": self.labels, "rate_hz": RATE_HZ, "extra": int(extra)}
        np.savez(path, samples=samples, times=times, texts=texts, **shape, speed=speed)
        with subprocess.Popen([sys.executable, outside_script.__file__, str(path)]) as process:
            try:
                yield
                assert not whole or process.wait(200) == 0
            finally:
                process.kill()

    def _table(self, run, names=NAMES):
        table = pd.read_csv(f"{self._stem}_run-{run}_trials.tsv", sep="\t")
        return table.assign(target=table.pop("attended_hz").map(names)).dropna()


def live_scores(folder):
    """Whether the live decoder was right, by attempt."""
    scores = (marker.fields for marker in Session(folder).markers if marker.event == "score")
    return {score["attempt"]: score["correct"] for score in scores}
