"""When to caution that there is no response: in the whole group, one participant or one tag."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from sidelong.analysis.general.responses.lines import LineTest
from sidelong.analysis.general.responses.peaks import ExcessSpectrum
from sidelong.analysis.methods.statistics import fisher_p, p_text
from sidelong.analysis.pipeline.control_settings import FlickerCheckSettings
from sidelong.analysis.pipeline.results import StepResult
from sidelong.analysis.report.section import Section, listed

CODE = "no_flicker_response"
_NO_TRACE_P = 0.02
_EXPECTED_P = 1e-12
"""One participant or tag is named only if its p values are above `_NO_TRACE_P`, although with as
much data the median of those that respond would have one below this."""


def keep_evidence(
    result: StepResult, tests: Sequence[LineTest], seconds: float, spectrum: ExcessSpectrum
) -> None:
    """Keep what `caution_if_absent` reads: the tests, how much EEG they had, and its spectrum."""
    result.keep(tests=tests, seconds=seconds, excess_db=spectrum.db, excess_of=spectrum[1:])


def evidence_table(results: Mapping[str, StepResult]) -> pd.DataFrame:
    """A row for each participant and tag that was tested."""
    rows = [(who, *row) for who, one in results.items() for row in one.arrays.get("tests", ())]
    return pd.DataFrame(rows, columns=["participant", *LineTest._fields])


def mean_spectrum(results: Mapping[str, StepResult]) -> ExcessSpectrum:
    """The mean spectrum of these participants."""
    arrays = [one.arrays for one in results.values() if "tests" in one.arrays]
    return ExcessSpectrum.mean([ExcessSpectrum(a["excess_db"], *a["excess_of"]) for a in arrays])


def caution_if_absent(
    results: Mapping[str, StepResult], settings: FlickerCheckSettings, section: Section, what: str
) -> bool:
    """Caution where a response is missing, and return whether the group as a whole has one.

    `what` completes "There is no", as in `flicker response`. Codes have the frequency 0.
    """
    table = evidence_table(results)
    tags_hz = sorted(set(table["hz"]) - {0})
    absent = f"There is no {what}" + (f" at {_tags_text(tags_hz)}" if tags_hz else "")
    tests = {"p": fisher_p, "faint_p": fisher_p}
    people = table.groupby("participant", sort=False).agg(tests)
    people["seconds"] = [float(results[who].arrays["seconds"]) for who in people.index]
    if (p := fisher_p(table["p"])) >= settings.alpha:
        if (total_s := people["seconds"].sum()) < settings.least_s:
            section.caution(
                f"There is too little data to tell whether there is a {what}: none was found in "
                f"{total_s:.0f} s, and flicker_check.least_s asks for {settings.least_s:g} s."
            )
        else:
            section.caution(
                f"{absent} ({total_s:,.0f} s of EEG, {p_text(p)})"
                f"{_reservation(table, settings)}. {mean_spectrum(results).peaks_text(tags_hz)} "
                "Check the stimuli's timing, the onsets and the electrodes before you trust a "
                "result that rests on the tags.",
                CODE,
            )
        return False
    for who, seconds in _silent(people, settings)["seconds"].items():
        if seconds >= settings.least_s:
            peaks = mean_spectrum({str(who): results[str(who)]}).peaks_text(tags_hz)
            section.caution(
                f"{absent} in {seconds:,.0f} s of this participant's EEG, although others have a "
                f"clear one. {peaks} Check their recording, and consider excluding them.",
                CODE,
                str(who),
            )
    tags = table.groupby("hz").agg({**tests, "seconds": "sum", "masked": "all"})
    if silent := _silent(tags[~tags["masked"]], settings).index.tolist():
        responding = [hz for hz in tags_hz if hz not in silent]
        section.caution(
            f"There is no {what} at {_tags_text(silent)}, although other tags have a clear one. "
            f"{mean_spectrum(results).peaks_text(silent, apart_from=responding)} Check that each "
            "stimulus was shown at the design's frequency.",
            CODE,
        )
    return True


def _reservation(table: pd.DataFrame, settings: FlickerCheckSettings) -> str:
    """What must be added to the claim that there is no response."""
    if (p := fisher_p(table["faint_p"])) < settings.alpha:
        return (
            f", beyond a faint trace that shows only with all channels combined ({p_text(p)}). A "
            "decoder can read such a trace, which may be the lights' electrical interference"
        )
    hidden = sorted(set(table["hz"][table["masked"] > 0]))
    return f", though alpha or mains may hide one at {_tags_text(hidden)}" if hidden else ""


def _silent(rows: pd.DataFrame, settings: FlickerCheckSettings) -> pd.DataFrame:
    """The rows without a response, where the others show that their data would reveal one."""
    found, least_p = rows["p"] < settings.alpha, rows[["p", "faint_p"]].min(axis=1)
    expected = (np.log(least_p) / rows["seconds"])[found].median() * rows["seconds"]
    return rows[~found & (least_p > _NO_TRACE_P) & (expected < np.log(_EXPECTED_P))]


def _tags_text(tags_hz: Sequence[float]) -> str:
    if len(tags_hz) > 6:
        return f"{len(tags_hz)} tags from {tags_hz[0]:g} to {tags_hz[-1]:g} Hz"
    return f"{listed([f'{hz:g}' for hz in tags_hz])} Hz"
