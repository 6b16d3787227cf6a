"""A simulated actiCHamp, with the stream of either of its two LSL connectors."""

import math
import threading
from collections.abc import Callable, Sequence
from typing import BinaryIO, NamedTuple

import numpy as np

from sidelong.hardware.simulated.clock import EventQueue
from sidelong.hardware.simulated.devices.faults import FaultTimer
from sidelong.hardware.simulated.participant.scalp import Scalp, SmoothedSteps
from sidelong.hardware.simulated.random_numbers import array_rng
from sidelong.session.arrays import Bools, Floats
from sidelong.session.config.rig import RigSettings
from sidelong.session.errors import InputError, did_you_mean
from sidelong.session.storage.channels import standard_label
from sidelong.session.storage.streams import Channel, StreamSpec

BUFFER_S = 360.0
"""Samples that are not pulled within this time are lost, as on LSL."""
_BATCH_S = 1.0
_ZERO_ROWS = 3
"""The actiCHamp connector's first samples are all zeros."""
_STAMP_JITTER_S = 0.0003
_DARK_UV, _LIGHT_UV = 20_000.0, 400_000.0


class EegVariant(NamedTuple):
    """A request for the samples that the amplifier would have sent at another effect size."""

    effect_size: float
    file: BinaryIO
    """It gets the values of every sample that is pulled, as rows of 32-bit floats."""


class SimulatedAmplifier:
    """Samples the scalp, a photodiode and the trigger cable, on its own drifting clock.

    `shown_until` gives the time up to which the participant has seen every frame. Later samples
    cannot be made yet. `spec` describes the stream, and is a new object after each restart.
    """

    def __init__(
        self,
        rig: RigSettings,
        scalp: Scalp,
        timer: FaultTimer,
        shown_until: Callable[[], float],
        variants: Sequence[EegVariant] = (),
    ) -> None:
        self._variants = variants
        self._settings, self._faults = rig.simulation, rig.simulation.faults
        self._scalp, self._timer, self._shown_until = scalp, timer, shown_until
        self._labels = (*scalp.head.labels, rig.eeg.photodiode_channel or "AUX_1")
        self._has_photodiode = bool(rig.eeg.photodiode_channel)
        self._rda = self._settings.connector == "rda"
        self._has_counter = not self._rda and self._settings.sample_counter
        self._n_electrodes = len(scalp.head.electrodes)
        self._dying = self._dying_columns() if self._faults.channel_dies_at_s else []
        self._stamp_rng = array_rng(self._settings.seed, "stamps")
        self._diode_rng = array_rng(self._settings.seed, "photodiode")
        self._light, self._lit = SmoothedSteps((1,), 0.0005), False
        self._codes: EventQueue[int] = EventQueue()
        self._restarts_s = sorted(self._faults.eeg_restart_at_s)
        self._restart_hz = self._faults.eeg_restart_hz
        self._lock = threading.Lock()
        self._begin_stream(shown_until(), self._settings.sampling_hz)

    def pull(self) -> tuple[Floats, Floats]:
        """The time stamps and the (samples, channels) of the whole chunks that have arrived."""
        with self._lock:
            now = self._shown_until()
            held_s = float(self._held_for_s(now)) if self._settings.hold_ms else 0.0
            until = now - held_s - self._settings.amplifier_delay_ms / 1000
            resumes = math.inf
            if self._restarts_s:
                resumes = self._timer.zero + self._restarts_s[0] + self._faults.fault_lasts_s
            chunk, rate_hz = self._settings.chunk_samples, self._scalp.rate_hz
            arrived = math.floor((min(until, resumes) - self._start) * rate_hz + 1) // chunk * chunk
            batch = self._batch_samples()
            parts = [
                self._acquire(min(batch, arrived - first))
                for first in range(self._n_acquired, arrived, batch)
            ]
            if any(len(stamps) for stamps, _ in parts):
                stamps, values = zip(*parts, strict=True)
                own, *others = np.concatenate(values, axis=1) if len(values) > 1 else values[0]
                for variant, samples in zip(self._variants, others, strict=True):
                    variant.file.write(np.ascontiguousarray(samples).data)
                return np.concatenate(stamps), own
            # Restart only in a pull that returns nothing, so that no sample gets the wrong `spec`.
            if until >= resumes:
                self._restart(resumes)
            return np.empty(0), np.empty((0, len(self.spec.channels)), np.float32)

    def trigger(self, time: float, code: int) -> None:
        """Put a code on the trigger cable from `time` on."""
        self._codes.add(time, code)

    def set_light(self, time: float, lit: bool) -> None:
        """Make the photodiode's square white or black from `time` on."""
        if lit != self._lit and self._has_photodiode:
            self._lit = lit
            self._light.step(time, np.array([1.0 if lit else -1.0]))

    def drop_unpulled(self, time: float) -> None:
        """Drop samples older than `BUFFER_S`, so that memory does not grow when nobody pulls."""
        if time - self._start - self._n_acquired / self._scalp.rate_hz > BUFFER_S:
            with self._lock:
                self._acquire(self._batch_samples())

    def _held_for_s(self, time: float | Floats) -> Floats:
        """For how long samples have been held back at this time (`simulation.hold_ms`), or 0."""
        hold_s = self._settings.hold_ms / 1000
        into_s = np.mod(time - self._start, max(self._settings.hold_every_s, hold_s))
        return np.asarray(into_s * (into_s < hold_s))

    def _batch_samples(self) -> int:
        """How many samples are computed at once: about `_BATCH_S`, in whole chunks."""
        chunk = self._settings.chunk_samples
        return max(1, round(_BATCH_S * self._scalp.rate_hz / chunk)) * chunk

    def _restart(self, time: float) -> None:
        nominal_hz = self._restart_hz or self._settings.sampling_hz
        self._restart_hz = None
        self._restarts_s.pop(0)
        self._scalp.restart(nominal_hz)
        self._begin_stream(time, nominal_hz)

    def _begin_stream(self, time: float, nominal_hz: float) -> None:
        self._start, self._n_acquired, self._code, self._n_markers = time, 0, 0, 0
        self._carried_stamp: float | None = None
        channels = [Channel(label, "EEG", "microvolts") for label in self._labels]
        if self._rda:
            name, source_id = "BrainVision RDA", "RDA simulated:51244"
            channels.append(Channel("MkIdx", "Marker"))
        else:
            name, source_id = "actiCHamp-simulated", "simulated"
            channels[-1] = Channel(self._labels[-1], "AUX", "microvolts")
            channels.append(Channel("Markers", "Markers"))
        if self._has_counter:
            channels.append(Channel("SampleCounter", "SampleCounter"))
        desc = {"acquisition/manufacturer": "Sidelong", "acquisition/simulated": "true"}
        self.spec = StreamSpec(name, "EEG", (*channels,), nominal_hz, "float32", source_id, desc)

    def _acquire(self, n_samples: int) -> tuple[Floats, Floats]:
        """The next time stamps, and their (variants, samples, channels)."""
        rate_hz, aux = self._scalp.rate_hz, len(self._labels) - 1
        counts = np.arange(self._n_acquired, self._n_acquired + n_samples)
        times = self._start + counts / rate_hz
        start = float(times[0])
        values = np.empty(
            (len(self._scalp.effect_sizes), n_samples, len(self.spec.channels)), np.float32
        )
        values[..., :aux] = self._scalp.render(start, n_samples)
        values[..., aux] = self._diode_rng.normal(_DARK_UV, 300, n_samples)
        if self._has_photodiode:
            values[..., aux] += _LIGHT_UV * self._light.render(start, n_samples, rate_hz)[0]
        values[..., aux + 1] = self._trigger_channel(times)
        if self._has_counter:
            values[..., aux + 2] = counts - _ZERO_ROWS + 1
        if not self._rda:
            values[:, : max(0, _ZERO_ROWS - self._n_acquired)] = 0
        self._n_acquired += n_samples
        kept = self._apply_faults(times - self._timer.zero, values)
        stamps = self._stamps(times, kept)
        return (stamps, values) if kept.all() else (stamps[kept], values[:, kept])

    def _trigger_channel(self, times: Floats) -> Floats:
        """The trigger channel: -1 except on a sample at which the code changes.

        The RDA connector sends a running count in place of the code. A pulse that begins and ends
        between two samples is missed.
        """
        channel = np.full(len(times), -1.0)
        due = self._codes.due(float(times[-1]))
        for row, code in {int(np.searchsorted(times, time)): code for time, code in due}.items():
            if code != self._code and not self._rda:
                channel[row] = code
            elif code not in (self._code, 0):
                self._n_markers += 1
                channel[row] = self._n_markers
            self._code = code
        return channel

    def _stamps(self, times: Floats, kept: Bools) -> Floats:
        """Stamp the samples as the connector does.

        A chunk's last sample gets the time at which the previous chunk was sent, and LSL counts
        back from there at the nominal rate.
        """
        chunk = self._settings.chunk_samples
        sent = times[::chunk] - 1 / self._scalp.rate_hz + self._settings.amplifier_delay_ms / 1000
        if self._settings.hold_ms:
            held_s = self._held_for_s(sent)
            sent += np.where(held_s > 0, self._settings.hold_ms / 1000 - held_s, 0)
        sent += self._stamp_rng.exponential(_STAMP_JITTER_S, len(sent))
        # The stamp that a lost chunk would have had goes to the next chunk that arrives.
        if self._carried_stamp is not None or not kept.all():
            for index, rows in enumerate(kept.reshape(-1, chunk)):
                sent[index] = sent[index] if self._carried_stamp is None else self._carried_stamp
                self._carried_stamp = None if rows.any() else float(sent[index])
        return np.asarray(sent[:, None] + np.arange(1 - chunk, 1) / self.spec.rate_hz).ravel()

    def _apply_faults(self, elapsed_s: Floats, values: Floats) -> Bools:
        """Apply the faults to `values` in place, and return which samples are not lost."""
        faults = self._faults

        def during(starts_s: tuple[float, ...], lasts_s: float = faults.fault_lasts_s) -> Bools:
            rows = np.zeros(len(elapsed_s), bool)
            for start_s in starts_s:
                rows |= (elapsed_s >= start_s) & (elapsed_s < start_s + lasts_s)
            return rows

        if faults.alternate_flat:
            values[..., 1 : self._n_electrodes : 2] = 0
        if faults.channel_dies_at_s:
            rows = np.flatnonzero(during(faults.channel_dies_at_s))
            values[:, rows[:, None], self._dying] = 0
        if faults.nan_at_s:
            values[:, during(faults.nan_at_s), : self._n_electrodes] = np.nan
        silent = during(faults.eeg_stall_at_s + faults.eeg_restart_at_s)
        return ~(silent | during(faults.eeg_drop_at_s, faults.eeg_drop_lasts_s))

    def _dying_columns(self) -> list[int]:
        known = [standard_label(label) for label in self._labels]
        dying = [standard_label(label) for label in self._faults.dying_channels]
        for label in dying:
            if label not in known:
                raise InputError(
                    f"simulation.faults.dying_channels names '{label}', which the simulated "
                    f"amplifier does not have.{did_you_mean(label, known)}"
                )
        return [known.index(label) for label in dying]
