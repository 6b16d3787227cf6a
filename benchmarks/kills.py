"""Kill one or all of a live session's processes at random moments, and see what is lost.

    python benchmarks/kills.py [--kills N] [--seed S]

Each session of the simulated rig takes ten kills, and is resumed whenever one ends its run. The
baseline is LabRecorder's write interval of 0.5 s, which a crash of it can cost. Needs POSIX.
"""

import argparse
import random
import sys
import tempfile
import time
from collections import defaultdict
from pathlib import Path

import numpy as np
from measuring import QUICK, size

from sidelong.hardware.lsl.streams import LslClock
from sidelong.session.messages import Event
from sidelong.session.storage.reader import Session

sys.path.insert(0, str(Path(__file__).parent.parent / "tests" / "support"))
from live import UNATTENDED, LiveCommand, counter_steps, settings

RUN = ("run", "shift", "--rig", "simulated", "--participant", "p", "--headless", *UNATTENDED)
DESIGN = settings(
    practice_blocks=0, blocks=99, trials_per_block=4, duration_s=2, change_probability=0
)
FATAL, REPLACED = ("all", "supervisor", "presenter"), ("recorder", "spare recorder", "decoder")


def trials_lost(session: Session) -> int:
    """Attempts that were announced as completed, but lack their row or some of their EEG."""
    announced = {
        marker.fields["attempt"]
        for marker in session.markers
        if marker.event == Event.TRIAL and marker.fields["rows"][0]["outcome"] == "completed"
    }
    done, rate = session.completed, session.layout.sampling_hz
    spans = np.rint(rate * np.c_[done["onset"], done["onset"] + done["duration"]]).astype(int)
    incomplete = sum(not np.isfinite(session.eeg(["Oz"], *span)).all() for span in spans)
    return len(announced - set(done["attempt"])) + incomplete + int(done.duplicated("trial").sum())


def one_run(folder: Path, victims: list[str], rng: random.Random, lost_s: dict) -> None:
    """Kill processes from the list until one ends the run, and note the EEG that each cost."""
    resume = ["--resume"] if folder.exists() else []
    with LiveCommand(folder, *RUN, *DESIGN, *resume) as run:
        rows = len(run.trials)
        run.until(lambda: len(run.trials) > rows)
        replaced = []
        while True:
            time.sleep(rng.uniform(0, size(5, 0)))
            victim = victims.pop() if victims else ""
            if victim not in REPLACED:
                break
            before = run.log.count(" was down for"), run.member(victim)
            before[1].kill()
            run.until(lambda count=before[0]: run.log.count(" was down for") > count)
            run.until(
                lambda: (
                    run.log.count("spare recorder is ready")
                    == run.log.count("spare recorder is process")
                )
            )
            replaced.append(victim)
        killed = LslClock().now()
        if victim == "all":
            run.kill_all()
        elif victim:
            (run.process if victim == "supervisor" else run.member(victim)).kill()
        else:
            run.interrupt()
        run.ends({"presenter": 1, "": 130}.get(victim, -9))
    session = Session(folder)
    number = max(session.runs)
    missing_s = np.abs(counter_steps(session, number) - 1).sum() / session.layout.sampling_hz
    for name in replaced:
        lost_s[name].append(missing_s)
    if victim:
        *_, (times, _) = session.runs[number].eeg_chunks()
        lost_s[victim].append(max(0.0, killed - times[-1]))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kills", type=int, default=size(100, 2))
    parser.add_argument("--seed", type=int, default=1)
    arguments = parser.parse_args()
    rng, lost_s = random.Random(arguments.seed), defaultdict(list)
    lost = trials = resumes = 0
    for first in range(0, arguments.kills, 10):
        victims = rng.choices(FATAL + REPLACED, k=min(10, arguments.kills - first))
        victims = size(victims, ["all", "recorder"])
        with tempfile.TemporaryDirectory() as name:
            folder = Path(name) / "session"
            last_was_fatal = victims[0] in FATAL
            while victims:
                one_run(folder, victims, rng, lost_s)
            if last_was_fatal and not QUICK:
                one_run(folder, [], rng, lost_s)
            session = Session(folder)
            lost, trials = lost + trials_lost(session), trials + len(session.completed)
            resumes += len(session.runs) - 1
        print(f"{sum(map(len, lost_s.values()))} kills", file=sys.stderr)
    print("| Killed | Times | EEG lost, median | At most |\n|---|---|---|---|")
    for name in FATAL + REPLACED:
        if losses := lost_s[name]:
            print(f"| {name} | {len(losses)} | {np.median(losses):.2f} s | {max(losses):.2f} s |")
    print(f"\nEvery session opened; {resumes} resumes; {lost} of {trials} finished trials lost.")


if __name__ == "__main__":
    main()
