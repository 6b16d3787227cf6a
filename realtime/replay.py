"""`sidelong replay`: streams a stored session over LSL through the decoder's process.

This process takes the place of the presenter, the amplifier and the recorder. It counts what it
sends and receives, so the result is the same at any speed.
"""

import math
import secrets
import time
from collections import deque
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from sidelong.analysis.decoding import Flips, Samples, playback
from sidelong.hardware.display.desktop import screen_problem
from sidelong.hardware.eeg.amplifier import own_eeg_source_id
from sidelong.hardware.lsl.streams import LslClock, Outlet, configure
from sidelong.realtime.dashboard.process import dashboard
from sidelong.realtime.processes import ChildProcess, terminated_as_interrupted
from sidelong.realtime.services.decoder import (
    Checkpoint,
    CheckpointReached,
    TrainingSource,
    decode,
)
from sidelong.realtime.training import check_training_sessions, replay_warnings
from sidelong.realtime.transport.subscriptions import RunDescription, Subscriptions
from sidelong.session import messages
from sidelong.session.arrays import Floats
from sidelong.session.cold_start import check_cold_start, why_no_cold_start
from sidelong.session.config.protocol import DecoderSettings
from sidelong.session.config.settings import parse_overrides
from sidelong.session.design import NONE, Design
from sidelong.session.errors import CrashError, InputError
from sidelong.session.estimates import EstimateRows, State, decision_cells
from sidelong.session.files import staging_folder
from sidelong.session.messages import Event, Marker, read_message
from sidelong.session.presets import SIDES, with_frequencies_of
from sidelong.session.scores import standing_lines
from sidelong.session.storage.folder import MODELS_FOLDER, SessionInfo, read_info
from sidelong.session.storage.reader import Session
from sidelong.session.storage.streams import StreamRole, sidelong_stream
from sidelong.session.tables.table import MISSING, write_table

_PACED_CHUNK_S, _LONGEST_CHUNK_S = 0.02, 1.0
"""EEG is sent in chunks that last this long at the replay's speed, up to the second limit."""
_DECODER_TIMEOUT_S = 600.0
_DECODER_REPORTS = (
    *(Event.MODEL, Event.USING, Event.DECODED),
    *(Event.SCORE, Event.FREE_SCORE, Event.STANDING),
)
"""The stored session's markers of these events are left out: the decoder makes them anew."""


def replay_session(
    folder: Path,
    out: Path,
    train: Sequence[Path],
    overrides: Sequence[str],
    speed: float,
    show: bool,
) -> str:
    """Replay the session in `folder`, and return a summary of how the decoder did.

    This writes `decisions.tsv`, `estimates.tsv` and any new models to `out`. `overrides` are
    `key=value` changes to the decoder's settings, `speed` is a multiple of real time, and `show`
    opens the dashboard.
    """
    session = Session(folder)
    stored = session.info.decoder_settings
    changes = parse_overrides(overrides, decoder=DecoderSettings)["decoder"]
    settings = stored.updated(changes, "the decoder")
    if "cold_start" not in changes and (train or why_no_cold_start(session.design, settings)):
        settings = settings.updated({"cold_start": False})
    check_cold_start(session.design, settings)
    if not (session.n_samples and len(session.trials)):
        raise InputError(f"{folder} holds no trial with EEG, so there is nothing to replay.")
    check_training_sessions(train, session.design)
    if any(each.samefile(folder) for each in train):
        raise InputError("--train names the replayed session, whose labels may only score it.")
    for warning in replay_warnings(session, train):
        print(f"Warning: {warning}")
    model_by_attempt = _stored_models(session) if not train and settings == stored else None
    learns = settings.retrain_trials or len(set(session.trials.get("block", ()))) > 1
    if not (train or model_by_attempt or learns or settings.cold_start):
        possible = not why_no_cold_start(session.design, settings)
        raise InputError(
            f"{folder} has no model, and no earlier block to learn from. Give --train SESSION"
            + (", or --set decoder.cold_start=true." if possible else ".")
        )
    design = with_frequencies_of(session.design, [read_info(folder).design for folder in train])
    configure()

    with staging_folder(out) as work:
        training = TrainingSource(work, train, replaying=True, model_by_attempt=model_by_attempt)
        info = session.info.with_decoder(settings).model_copy(update={"design": design})
        estimates, markers = _stream(session, info, training, speed, show and not screen_problem())
        reports = list(map(read_message, markers))
        cold = {r.attempt for r in reports if isinstance(r, messages.UsingModel) and r.cold_start}
        tables = (
            _decision_table(session.trials, design, markers),
            _estimate_table(estimates, design),
        )
        for table in tables if settings.cold_start else ():
            table["cold_start"] = table["attempt"].isin(cold).astype(int)
        write_table(work / "decisions.tsv", tables[0])
        tables[1].to_csv(
            work / "estimates.tsv", sep="\t", na_rep=MISSING, float_format="%.9g", index=False
        )

    scores = [report.correct for report in reports if isinstance(report, messages.Score)]
    alarms = {report.message for report in reports if isinstance(report, messages.Alarm)}
    standings = [report for report in reports if isinstance(report, messages.Standing)]
    chose = any(standing.free for standing in standings)
    verdict = "No trial with a cued target was scored." if chose else "No trial could be scored."
    if scores:
        verdict = (
            f"The {settings.name} decoder was correct on {sum(scores)} of {len(scores)} "
            f"{'simulated ' * info.simulated}trials ({sum(scores) / len(scores):.1%})."
        )
    more = [f"{name}: {text}" for last in standings[-1:] for name, text in standing_lines(last)]
    if cold:
        how = "but not from its label" if train else "and from its label if it had one"
        more.append(
            f"Cold start: {len(cold)} of {session.trials['attempt'].nunique()} trials were decoded "
            f"without a trained model. It learnt from each trial after its end, {how}."
        )
    where = f"Its decisions are in {out / 'decisions.tsv'}"
    return "\n".join([*sorted(alarms), verdict, *more, where])


def _stored_models(session: Session) -> Mapping[int, Path | None] | None:
    """Return the model that decoded each attempt live, or None if the session gave no estimate."""
    reports = (read_message(marker) for marker in session.markers if marker.event == Event.USING)
    used = {each.attempt: each.name for each in reports if isinstance(each, messages.UsingModel)}
    folder = session.folder / MODELS_FOLDER
    paths = {attempt: folder / Path(name).name if name else None for attempt, name in used.items()}
    for path in set(paths.values()):
        if path and not path.is_file():
            raise InputError(f"{path} is missing. Restore it, or give --train or --decoder.")
    cold = bool(paths) and session.info.decoder_settings.cold_start
    return paths if cold or any(paths.values()) else None


def _stream(
    session: Session, info: SessionInfo, training: TrainingSource, speed: float, show: bool
) -> tuple[list[Floats], list[Marker]]:
    """Stream `session` at `speed` times real time, to a decoder with the settings of `info`.

    Return the decoder's `LIVE` estimates, as arrays whose rows hold the session's time and then the
    stream's channels, and its reports.
    """
    assert session.eeg_spec
    run_id = secrets.token_hex(6)
    eeg = replace(session.eeg_spec, source_id=own_eeg_source_id(run_id))
    chunk_s = min(_LONGEST_CHUNK_S, _PACED_CHUNK_S * speed)
    with ExitStack() as stack:
        stack.enter_context(terminated_as_interrupted())
        stack.enter_context(dashboard(run_id, None, show))
        player = _Player(stack, run_id, RunDescription(info, eeg, replay=True), training)
        for run in (number for number, run in session.runs.items() if run.timing):
            began, played_s, checked_s = time.perf_counter(), 0.0, 0.0
            for item in _in_chunks(playback(session, run), math.ceil(chunk_s * eeg.rate_hz)):
                # An attempt's model must not depend on how far the decoder happens to have got.
                starting = isinstance(item, Marker) and item.event == Event.STIMULUS_ON
                if starting or played_s - checked_s >= _LONGEST_CHUNK_S:
                    player.catch_up(session, run)
                    checked_s = played_s
                if isinstance(item, Samples):
                    played_s += len(item.times) / eeg.rate_hz
                    time.sleep(max(0.0, began + played_s / speed - time.perf_counter()))
                player.send(item)
            player.catch_up(session, run, ends_run=True)
    return player.estimates, player.reports


def _in_chunks(
    items: Iterator[Samples | Flips | Marker], samples: int
) -> Iterator[Samples | Flips | Marker]:
    """Cut the EEG into chunks of `samples`, and put the markers and flips between them by time."""
    chunks: deque[Samples] = deque()
    for item in items:
        time_s = item.time if isinstance(item, Marker) else item.times[0]
        while chunks and (isinstance(item, Samples) or chunks[0].times[0] < time_s):
            yield chunks.popleft()
        if isinstance(item, Samples):
            starts = range(0, len(item.times), samples)
            chunks += (Samples(*(part[at : at + samples] for part in item)) for at in starts)
        elif not (isinstance(item, Marker) and item.event in _DECODER_REPORTS):
            yield item
    yield from chunks


class _Player:
    """Publishes a replay's streams, starts the decoder, and collects what it publishes."""

    def __init__(
        self, stack: ExitStack, run_id: str, description: RunDescription, training: TrainingSource
    ) -> None:
        assert description.eeg
        self.estimates: list[Floats] = []
        self.reports: list[Marker] = []
        self._n_sent = self._n_received = 0
        self._eeg = Outlet(description.eeg)
        self._markers = Outlet(description.marker_stream(run_id))
        self._flips = Outlet(sidelong_stream(StreamRole.FLIPS, run_id))
        heartbeat = Outlet(sidelong_stream(StreamRole.HEARTBEAT, run_id))
        for outlet in (self._eeg, self._markers, self._flips, heartbeat):
            stack.callback(outlet.close)
        self._streams = stack.enter_context(
            Subscriptions(run_id, (StreamRole.ESTIMATES, StreamRole.STATUS))
        )
        self._decoder = ChildProcess("decoder", decode, run_id, training)
        stack.callback(self._decoder.stop)
        for _ in self._while_decoder_lives(0.05):
            subscribed = [inlet.spec.source_id for inlet in self._streams.inlets()]
            heartbeat.send(messages.Recording(streams=subscribed).at(LslClock().now()))
            self._decoder.poll()
            if self._decoder.ready:
                break

    def send(self, item: Samples | Flips | Marker) -> None:
        if isinstance(item, Marker):
            self._markers.send(item)
            self._n_sent += 1
        else:
            (self._eeg if isinstance(item, Samples) else self._flips).push(*item)
            self._n_sent += len(item.times)

    def catch_up(self, session: Session, run: int, ends_run: bool = False) -> None:
        """Wait until the decoder has decoded all that was sent, and all its output has arrived."""
        self._decoder.send(Checkpoint(self._n_sent, ends_run))
        n_published = math.inf
        for _ in self._while_decoder_lives(0.001):
            if reached := self._decoder.receive(CheckpointReached):
                n_published = reached.n_published
            for inlet in self._streams.inlets(StreamRole.ESTIMATES):
                times, rows = inlet.pull()
                self._n_received += len(times)
                if (live := rows[:, 0] == State.LIVE).any():
                    seconds = session.seconds(run, times[live])
                    self.estimates.append(np.column_stack([seconds, rows[live]]))
            reports = self._streams.markers(StreamRole.STATUS)
            self._n_received += len(reports)
            self.reports += reports
            if self._n_received >= n_published:
                return

    def _while_decoder_lives(self, pause_s: float) -> Iterator[None]:
        """Yield every `pause_s`. Raise if the decoder dies, or if this goes on for too long."""
        deadline = time.monotonic() + _DECODER_TIMEOUT_S
        while time.monotonic() < deadline:
            if not self._decoder.alive:
                raise self._decoder.failure()
            yield
            time.sleep(pause_s)
        raise CrashError("The decoder does not answer. A firewall may be blocking LSL's ports.")


def _decision_table(
    trials: pd.DataFrame, design: Design, reports: Sequence[Marker]
) -> pd.DataFrame:
    """Return the decoder's decision for each row of the trial table, or NaN if there was none."""
    rows, final = EstimateRows(design), {}
    for report in map(read_message, reports):
        if isinstance(report, messages.Decoded):
            for place, (time_s, *row) in enumerate(np.array(report.estimates, float)):
                estimate = rows.estimate(time_s, np.array(row))
                fields = {"confidence": estimate.confidence, "decoded_hz": estimate.hz}
                final[report.attempt, place] = fields | decision_cells(estimate)
    keys = zip(trials["attempt"], trials.groupby("attempt").cumcount(), strict=True)
    decided = pd.DataFrame([final.get(key, {}) for key in keys], trials.index)
    rates = {stimulus.hz for stimulus in design.stimuli.values()} - {None}
    columns = [
        "confidence",
        *["decoded_side"] * (set(design.names) == set(SIDES)),
        *["decoded_hz"] * (len(rates) > 1),
        *(f"decoded_{feature}" for feature in design.features),
    ]
    named = ["decoded_target", *(f"p_{name}" for name in design.names)]
    if f"p_{NONE}" in decided and decided[f"p_{NONE}"].max() > 0:
        named.append(f"p_{NONE}")
    parts = trials["onset"], decided.reindex(columns=columns), trials[["attempt", "outcome"]]
    return pd.concat([*parts, decided.reindex(columns=named)], axis="columns")


def _estimate_table(estimates: Sequence[Floats], design: Design) -> pd.DataFrame:
    """Return every estimate within a trial, without the columns that this design does not use."""
    columns = ["time", *EstimateRows(design).columns]
    rows = np.concatenate([np.empty((0, len(columns))), *estimates])
    table = pd.DataFrame(rows, columns=columns).drop(columns="state").astype({"attempt": int})
    return table.dropna(axis="columns", how="all") if len(table) else table
