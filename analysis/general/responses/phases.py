"""Attended against ignored, for stimuli that share a frequency and differ in phase."""

import math
from collections import Counter

import numpy as np
import pandas as pd

from sidelong.analysis.general.participant import GeneralParticipant
from sidelong.analysis.general.responses import windows as reading
from sidelong.analysis.general.responses.estimates import estimate_text, mean_text
from sidelong.analysis.general.settings import GeneralSettings
from sidelong.analysis.methods.spectra import fourier
from sidelong.analysis.methods.statistics import p_text, permutation_p
from sidelong.analysis.pipeline.results import Group, StepResult, Unavailable
from sidelong.analysis.pipeline.step import Step
from sidelong.analysis.report.section import Section
from sidelong.session.arrays import Complexes, Floats, Ints
from sidelong.session.design import Shown

_SHUFFLES = 999


def _shared_frequencies(shown: Shown) -> set[float]:
    """The frequencies at which this trial shows several phases."""
    phases = {
        (round(tag.hz, 3), round(tag.phase_rad % math.tau, 3)) for tag in shown.tags if tag.hz
    }
    counts = Counter(hz for hz, _ in phases)
    return {hz for hz, count in counts.items() if count > 1}


def measure_phases(participant: GeneralParticipant) -> StepResult:
    """Measure the part of the response that takes the target's phase, in one window a trial."""
    result = StepResult()
    shared_hz = set[float]().union(*map(_shared_frequencies, participant.shown.values()))
    if not shared_hz:
        return result
    windows, names = reading.tag_windows(participant), participant.design.names
    if not (tags_hz := sorted(filter(windows.holds, shared_hz))):
        raise windows.out_of_band()
    rows = windows.table.drop_duplicates("epoch", keep="last")
    data = windows.cut(windows.epochs.data[:, windows.sites], rows)
    clock_s = windows.cut(reading.clock_s(participant), rows)
    coefficients = fourier(data, clock_s, np.array(tags_hz), reading.TAPER)
    tags = [participant.shown[trial].tags for trial in rows["trial"]]
    hz, phases = np.array([[(t.hz, t.phase_rad) for t in each] for each in tags]).transpose(2, 0, 1)
    targets = pd.Index(names).get_indexer(pd.Index(rows["target"]))  # -1 for `none`
    if len(set(targets)) < 2:
        raise Unavailable("This needs trials with different targets.")
    shuffled = participant.rng("phases").permuted(np.tile(targets, (_SHUFFLES, 1)), axis=1)
    each = [
        _gains_uv(values, np.exp(1j * phases) * (hz.round(3) == at), np.vstack([targets, shuffled]))
        for at, values in zip(tags_hz, coefficients.transpose(2, 0, 1), strict=True)
    ]
    gains_uv = np.mean(each, axis=0)
    result.measure("target_phase_uv", "all", gains_uv[0], "µV")
    result.measure("target_phase_uv", "shuffled", gains_uv[1:].mean(), "µV")
    result.measure("target_phase_excess_uv", "all", gains_uv[0] - gains_uv[1:].mean(), "µV")
    sites = np.array(windows.epochs.channels)[windows.sites]
    result.keep(p=permutation_p(gains_uv[0], gains_uv[1:]), sites=sites)
    return result


def _gains_uv(values: Complexes, phasors: Complexes, targets: Ints) -> Floats:
    """Regress (trials, channels) on the target's phasor, for each row of (draws, trials).

    `phasors` is (trials, stimuli). What each stimulus evokes whatever the target is taken out.
    """
    own = np.pad(phasors, ((0, 0), (0, 1)))[np.arange(len(values)), targets]
    own -= own @ np.linalg.pinv(phasors.T, 1e-6) @ phasors.T
    slopes = own.conj() @ values / np.maximum((np.abs(own) ** 2).sum(axis=1), 1e-6)[:, None]
    return np.asarray(np.abs(slopes).mean(axis=1))


def report_phases(group: Group[GeneralSettings], section: Section) -> None:
    """Set the amplitude that follows the target beside that with shuffled targets."""
    if not group.has("p"):
        return
    excess = estimate_text(group, "target_phase_excess_uv", "all")
    excess += f", {p_text(float(group.stack('p')[0]))}" if len(group) == 1 else ""
    means = (mean_text(group.values("target_phase_uv", name)) for name in ("all", "shuffled"))
    caption = (
        "Stimuli that share a frequency add up to one wave. The part of it that takes the target's "
        "phase is the difference between an attended and an ignored stimulus, at "
        f"{reading.sites_text(group)}. Noise adds to it, as shuffled targets show."
    )
    header = ("Follows the target (µV)", "With shuffled targets (µV)", "Difference")
    section.table(caption, header, [(*means, excess)])
    section.methods(
        "At a shared frequency, Fourier coefficients were regressed on the target's phase, and the "
        f"slope's magnitude was compared with that of {_SHUFFLES} shuffles of the targets."
    )


PHASES = Step("phases", "Phase tags", measure_phases, report_phases)
