"""`listen` against `replay`, on real EEG that a separate pylsl script sends with plain markers.

    python benchmarks/listening.py [PERSON]...

Each of the six people of ssvep-leds: `--train` on the imported run 1, and run 2 played at 20 times
real time. `replay` decodes the imported run 2. `listen` is measured with a fixed model, as
`replay` has, and as it is by default, learning as trials come, with onsets up to 50 ms off.
"""

import os
import sys
import tempfile
from pathlib import Path

import pandas as pd
from measuring import DATA, QUICK, command, size

sys.path.append(str(Path(__file__).parents[1] / "tests" / "support"))

from led_script import LedStudy, live_scores
from machine_only import MACHINE_ONLY

N_TRIALS = size(24, 2)
PEOPLE = [f"sub-0{number}" for number in range(1, 1 + size(6, 1))]


def n_right_in_listen(study: LedStudy, out: Path, jitter_s: float, *options: object) -> int:
    samples, _, markers = study.piece(range(N_TRIALS), after_s=1, jitter_s=jitter_s)
    with study.script(samples, markers, speed=20):
        common = ("--participant", "p", "--trials", N_TRIALS, "--headless", "--out", out)
        command("listen", study.design, *common, *options)
    return sum(live_scores(out).values())


def main(folder: Path, people: list[str]) -> None:
    (settings := folder / "lsl_api.cfg").write_text(MACHINE_ONLY, encoding="utf-8")
    os.environ.setdefault("LSLAPICFG", str(settings))  # for the script, too
    print("| Right of 24 | `replay` | `listen`, fixed model | `listen`, learning, with jitter |")
    print("|---|---|---|---|")
    for person in people:
        study = LedStudy(command, DATA, own := folder / person, person)
        train = ("--train", study.imported(1))
        command("replay", study.imported(2), *train, "--speed", "max", "--out", own / "replay")
        decided = pd.read_csv(own / "replay" / "decisions.tsv", sep="\t")["decoded_target"]
        fixed = n_right_in_listen(study, own / "fixed", 0.0, *train, "--set", "retrain_trials=0")
        # The second run differs only in its options, and starting one takes most of the time.
        learning = "–" if QUICK else n_right_in_listen(study, own / "learning", 0.05, *train)
        print(f"| {person} | {sum(decided == study.targets)} | {fixed} | {learning} |", flush=True)


if __name__ == "__main__":
    if not (DATA / "ssvep-leds").is_dir():
        print(f"Skipped: {DATA} has no ssvep-leds. Set SIDELONG_TEST_DATA.")
        sys.exit(size(1, 0))
    with tempfile.TemporaryDirectory() as name:
        main(Path(name), sys.argv[1:] or PEOPLE)
