"""A person's real EEG, sent in bursts by a program that knows nothing of Sidelong."""

import secrets
import subprocess
import sys
import threading
from contextlib import contextmanager

import numpy as np
import outside_amplifier
import pandas as pd
import pytest
from waiting import until

from sidelong.analysis.decoding import LiveDecoder, Result, Samples, decode, examples_of, train
from sidelong.hardware.eeg.amplifier import open_eeg
from sidelong.hardware.lsl.streams import LslClock
from sidelong.realtime.services.decoder import TrainingSource
from sidelong.realtime.services.supervisor import Supervisor
from sidelong.realtime.transport.lsl_link import LslLink
from sidelong.realtime.transport.subscriptions import RunDescription
from sidelong.session.config.rig import load_rig
from sidelong.session.estimates import Estimate, State
from sidelong.session.importing import import_recording
from sidelong.session.messages import Event, Marker, Trigger
from sidelong.session.storage.folder import SessionInfo, create_session
from sidelong.session.storage.reader import Session
from sidelong.session.storage.trials import append_trials

pytestmark = [pytest.mark.realtime, pytest.mark.windows]

RATE_HZ, FREQUENCIES_HZ = 256, (13, 17, 21)
RIG = load_rig("simulated", {"eeg": {"kind": "lsl"}})


class Person:
    """One run to train on. Of the other, `duration_s` of each trial and `before_s` before it."""

    def __init__(self, data, folder, name="sub-03", duration_s=1.5, before_s=0.5):
        self.training, tested = (
            import_recording(
                data / "ssvep-leds" / f"{name}_run-{run}_raw.fif",
                folder / f"run-{run}",
                task="tagging",
                trials=data / "ssvep-leds" / f"{name}_run-{run}_trials.tsv",
                settings={"eeg": {"scale": 0.001}},
            )
            for run in (1, 2)
        )
        before, length = round(before_s * RATE_HZ), round((before_s + duration_s) * RATE_HZ)
        starts = np.rint(tested.trials["onset"] * RATE_HZ).astype(int) - before
        pieces = [tested.eeg(None, start, start + length) for start in starts]
        self.samples = np.hstack([*pieces, tested.eeg(None, 0, 2 * RATE_HZ)]).T
        self.onsets = before + length * np.arange(len(starts))
        self.duration_s, self.answers_hz = duration_s, tested.trials["attended_hz"].tolist()
        triggers = np.full(len(self.samples), -1)
        triggers[self.onsets], triggers[self.onsets + 4] = Trigger.STIMULUS_ON, 0
        self.file, labels = folder / "sent.npz", tested.layout.named("eeg")
        np.savez(self.file, samples=self.samples, labels=labels, rate_hz=RATE_HZ, triggers=triggers)

    def markers(self, first_s):
        tags = [{"side": "", "hz": hz} for hz in FREQUENCIES_HZ]
        for number, (onset, hz) in enumerate(zip(self.onsets, self.answers_hz, strict=True), 1):
            on_s, attempt = first_s + onset / RATE_HZ, {"attempt": number}
            row = attempt | {"attended_hz": hz, "outcome": "completed", "phase": "main"}
            shown = {"tags": tags, "duration_s": self.duration_s}
            yield Marker(on_s, Event.STIMULUS_ON, attempt | shown)
            yield Marker(on_s + self.duration_s, Event.STIMULUS_OFF, attempt)
            yield Marker(on_s + self.duration_s, Event.TRIAL, attempt | {"rows": [row]})

    def right_without_bursts(self):
        layout, settings = self.training.layout, self.training.info.decoder_settings
        model = train(examples_of(self.training, settings), layout, "tagging", settings)
        times = np.arange(len(self.samples)) / RATE_HZ
        cuts = np.arange(RATE_HZ, len(times), RATE_HZ)
        chunks = map(Samples, np.split(times, cuts), np.split(self.samples, cuts))
        decoder = LiveDecoder(layout, "tagging", settings, model)
        items = decode(decoder, [*self.markers(0.0), *chunks])
        return sum(item.correct for item in items if isinstance(item, Result))


@pytest.fixture(scope="module")
def person(data, tmp_path_factory):
    return Person(data, tmp_path_factory.mktemp("person"))


@contextmanager
def amplifier(person, hold_s):
    command = [sys.executable, outside_amplifier.__file__, str(person.file), str(hold_s)]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "encoding": "ascii"}
    with subprocess.Popen(command, **pipes) as process:
        yield process


def record(person, folder, hold_s):
    """Be the presenter among the real recorder, watchdog and decoder. Returns its faults."""
    token, clock, faults = secrets.token_hex(6), LslClock(), set()
    rig = RIG.model_dump(mode="json")
    info = SessionInfo(
        participant="p", task="tagging", paradigm="tagging", simulated=False, rig=rig
    )
    create_session(folder, info)
    with amplifier(person, hold_s) as sender:
        inlet = open_eeg(RIG.eeg.model_copy(update={"timeout_s": 90}), token)
        announcement = RunDescription(info, inlet.spec, inlet.found.host)
        inlet.close()
        with (
            Supervisor(
                token, folder, 1, RIG, TrainingSource(folder, [person.training.folder])
            ) as others,
            LslLink(token, b"", announcement, threading.Event()) as link,
        ):
            waiting = threading.Thread(target=link.wait_for_subscribers)
            waiting.start()
            until(lambda: others.poll() or not waiting.is_alive(), 200)
            until(lambda: (link.estimate() or Estimate(0, State.STALE)).state == State.IDLE)
            print(file=sender.stdin, flush=True)
            for marker in person.markers(float(sender.stdout.readline())):
                while clock.now() < marker.time:
                    others.poll()
                    faults.add(link.fault())
                    clock.sleep(0.02)
                link.marker(marker)
                if marker.event == Event.STIMULUS_ON:
                    row = {"run": 1, "onset_lsl": marker.time, "outcome": "completed"}
                    append_trials(folder / "trials.tsv", [], [row])
            until(lambda: others.reporter.score[1] == len(person.onsets))
            others.stop_watching()
    return faults - {None}


def test_bursts_cost_no_sample_no_alarm_and_no_accuracy(person, tmp_path):
    assert record(person, tmp_path / "session", hold_s=0.25) == set()

    session = Session(tmp_path / "session")
    stamps = np.concatenate([times for times, _ in session.runs[1].eeg_chunks()])
    assert np.count_nonzero(np.diff(stamps) > 0.2) > 90, "there were bursts"
    assert [marker.fields for marker in session.markers if marker.event == Event.ALARM] == []
    assert session.gaps == [] and session.trials["triggered"].all()
    onsets = np.rint(session.trials["onset"] * RATE_HZ).astype(int)
    (first,) = pd.unique(onsets - person.onsets)
    recorded = session.eeg(None, first, first + person.onsets[-1] + RATE_HZ).T
    np.testing.assert_array_equal(recorded, person.samples[: len(recorded)])

    right = sum(m.fields["correct"] for m in session.markers if m.event == Event.SCORE)
    assert right == pytest.approx(person.right_without_bursts(), abs=1)
    assert right >= 18, "a third of the 24 is chance"


def test_check_passes_it_and_reports_the_hold_and_the_missing_counter(person, sidelong):
    rig = ("--set", "eeg.kind=lsl", "--set", "eeg.timeout_s=90", "--set", "triggers.kind=none")
    with amplifier(person, hold_s=0.5):
        patient = ("--set", "stall_s=2")  # a busy machine adds to the hold
        said = " ".join(sidelong("check", "--rig", "simulated", *rig, *patient).stdout.split())
    assert "warn EEG delay Samples are held back for up to" in said
    assert "warn Sample counter None" in said and "closed loop" in said
    assert " lost " not in said.partition("EEG rate")[2].partition("EEG delay")[0]
