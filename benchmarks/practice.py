"""How often simulated participants pass the practice, and how often they raise a false alarm.

    python benchmarks/practice.py [--people N]

Each participant does the first round of `--practice` with the default limits. A task with several
practice blocks is passed if all are. The alarm for unanswered trials is given random sessions.
"""

import argparse
import tempfile
from pathlib import Path
from unittest.mock import Mock

import numpy as np
from measuring import size

from sidelong.experiment.catalogue import make_task
from sidelong.experiment.engine.no_answer import NoAnswerAlarms
from sidelong.experiment.engine.runner import Runner
from sidelong.experiment.engine.status import ActiveAlarms
from sidelong.experiment.practice import practice_only
from sidelong.experiment.setup import describe, resolve, restore
from sidelong.experiment.simulate import seeded
from sidelong.hardware.rig import open_devices
from sidelong.hardware.simulated import VirtualClock
from sidelong.realtime.direct_link import DirectLink
from sidelong.session.behaviour import Performance
from sidelong.session.config.protocol import NoAnswerSettings
from sidelong.session.messages import Event, Marker
from sidelong.session.storage.folder import create_session

REFRESH_HZ = {"shift": 40, "tagging": 60, "gain": 30, "flicker": 40}
"""Low rates, which save time and do not change what the simulated participant answers."""
KINDS = ("off", "no_presses", "constant_presses", "unturned_bar")
BARE = ("tracker.kind=none", "triggers.kind=none", "eeg.kind=none", "instructions=false")
HIT = Performance(1, targets=1, hits=1, asked=1, detection_trials=1)
SILENCE = Performance(1, targets=1, asked=1, unanswered=1, detection_trials=1)


class StopAtFailure(DirectLink):
    def marker(self, marker: Marker) -> None:
        if marker.fields.get("result") == "failed":
            self._inbox.append(Marker(marker.time, Event.STOP))


def passes(task: str, kind: str, people: int) -> int:
    pairs = [*BARE, "break_s=0", f"display.refresh_hz={REFRESH_HZ[task]}", f"inattention={kind}"]
    protocol, rig = resolve(task, "simulated", [*pairs, *size([], ["practice.trials=2"])])
    passed = 0
    for person in range(1, people + 1):
        info = describe(*seeded(practice_only(protocol), rig, person), str(person))
        with (
            tempfile.TemporaryDirectory() as scratch,
            open_devices(info.rig_settings, VirtualClock()) as devices,
        ):
            create_session(folder := Path(scratch) / "session", info)
            with StopAtFailure(folder, info, 1, devices) as link:
                runner = Runner(make_task(*restore(info)), info.design, folder, 1, devices, link)
                passed += runner.play()
    return passed


def alarm_row(unanswered: float, sessions: int, rng: np.random.Generator) -> str:
    """Each session has 400 due answers, and then the participant stops."""
    false_alarms, delays = 0, []
    for _ in range(sessions):
        alarms = ActiveAlarms(Mock(), VirtualClock())
        watch, raised = NoAnswerAlarms(NoAnswerSettings(), alarms), False
        for chance in [*rng.random(399), 1.0]:
            watch.note_trial(SILENCE if chance < unanswered else HIT)
            raised |= bool(alarms.active)
        false_alarms += raised
        delays.append(0)
        while not alarms.active:
            watch.note_trial(SILENCE)
            delays[-1] += 1
    return f"| {unanswered:.0%} | {false_alarms / sessions:.1%} | {np.median(delays):.0f} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tasks", nargs="*", default=size(list(REFRESH_HZ), ["shift"]))
    parser.add_argument("--people", type=int, default=size(50, 1))
    options = parser.parse_args()
    print(
        f"| Passes of {options.people} | Attentive | No presses | Constant presses | Unturned bar |"
    )
    print("|---|---|---|---|---|")
    for task in options.tasks:
        kinds = KINDS if task == "shift" else KINDS[:-1]
        counts = " | ".join(str(passes(task, kind, options.people)) for kind in kinds)
        print(f"| `{task}` | {counts} |{' |' * (task != 'shift')}", flush=True)
    print("\n| Due answers not given | Sessions with a false alarm | Trials to notice a stop |")
    print("|---|---|---|")
    for unanswered in (0.05, 0.2, 0.35, 0.5):
        print(alarm_row(unanswered, size(1000, 2), np.random.default_rng(0)))


if __name__ == "__main__":
    main()
