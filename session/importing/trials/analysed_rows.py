"""Which rows of a lab's table are analysed: their `outcome` and `phase`, in Sidelong's words.

A lab's word in one of these two columns leaves its rows out if it plainly says so. Other columns
leave rows out only if a `codes` setting says so, because `valid` may as well describe a cue.
PsychoPy's practice loops are the exception.
"""

import re
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from sidelong.session.errors import listed
from sidelong.session.importing.trials.lab_codes import (
    ANY_CODE,
    Meanings,
    code_setting,
    comparable_code,
    translated,
)
from sidelong.session.storage.trials import UNANALYSED_PHASES, Outcome, is_analysed
from sidelong.session.tables.table import NO_NUMBER, Table, comparable_name

_YES = frozenset(("1", "true", "yes", "y", "x", "wahr", "ja"))
_NO = frozenset(("0", "false", "no", "n", "falsch", "nein"))
_PRACTICE = "prac(?!tical)|train(?!ed)|warmup|demo$|tutorial|familiari[sz]|übung|uebung"
_REJECTED = (
    "abort|exclu[ds]|discard|cancel|interrupt|art[ei]fact|reject(?!ion$)|incomplete|skip(ped)?$"
    "|notcomplete|unfinished|fix(ation)?(break|brok|lost)|(broken?|lost|no)fix"
)
_ENDING = r"(ti[cs]e|ing|a?t?ion|l?ed|en?)?(trial|block|epoch|flag|list|proc)?s?\d*"
"""What may follow such a word in another column. `practice_correct` marks no practice."""
_CONDITIONS = {"reject": {"accept", "accepted"}, "invalid": {"valid"}}
"""Beside its opposite, such a word may be a participant's decision or a kind of cue."""
_MAX_MARKS = 8
"""A column with more distinct words names stimuli, of which one may be a train."""


@dataclass(frozen=True)
class _StatusColumn:
    """`outcome` or `phase`. Its patterns are for the start of a `comparable_name`."""

    name: str
    words: tuple[str, ...]
    """Sidelong's words. The first is the default, with which a row is analysed."""
    left_out: str
    """The word for a row that the lab does not want analysed."""
    plain: str
    """The lab's words that mean `left_out`, in any column."""
    plain_here: str
    """Further such words, which in another column may describe a condition."""
    opposite: str = "(?!)"
    """The names of columns that say yes to the rows to analyse."""

    def means_left_out(self, word: str, *, ending: str = ".*", anywhere: bool = False) -> bool:
        """Return whether a word or a column's name says to leave rows out."""
        words = self.plain if anywhere else f"{self.plain}|{self.plain_here}"
        pattern = f"(is|was)?(trial|block|eye|gaze|user)?({words}){ending}"
        return bool(re.fullmatch(pattern, comparable_name(word)))


_OUTCOME = _StatusColumn(
    "outcome",
    tuple(outcome.value for outcome in Outcome),
    Outcome.REJECTED.value,
    _REJECTED,
    "(bad|invalid|drop(ped)?|saccade|blink(ed)?|eyemovement)(trial|epoch)?$",
    "(is)?(trial)?(valid|good|ok|keep|use|usable|included?|completed?|accepted)(trial|epoch)?",
)
_PHASE = _StatusColumn(
    "phase",
    ("main", "calibration", *UNANALYSED_PHASES),
    "practice",
    _PRACTICE,
    "example|instruction|stair|threshold|titration|quest$",
)
STATUS_WORDS = (*_OUTCOME.words, *_PHASE.words)


def outcome_and_phase(
    cells: pd.DataFrame, codes: Mapping[str, Meanings], free: Collection[str], notes: list[str]
) -> pd.DataFrame:
    """Return each row's `outcome` and `phase`. The `free` columns may hold any words."""
    result = {}
    for status in _OUTCOME, _PHASE:
        words = pd.Series(default := status.words[0], cells.index, object)
        if status.name in cells:
            words = _own_words(status, cells[status.name], codes.get(status.name, {}), notes)
        for name in (name for name in free if name in codes):
            stated = _stated(cells[name], codes[name])
            words = words.mask(stated.isin(status.words) & (words == default), stated)
        result[status.name] = words
    rows = pd.DataFrame(result)
    unexplained = [name for name in free if name not in codes]
    practice = [
        name for name in unexplained if re.search(_PRACTICE, comparable_name(_loop_of(name)))
    ]
    for name in practice:
        inside = (cells[name] != "") & is_analysed(rows)
        if inside.any() and (is_analysed(rows) & ~inside).any():
            rows.loc[inside, "phase"] = _PHASE.left_out
            notes.append(
                f"Rows {listed(cells.index[inside], 6)} are in PsychoPy's loop "
                f"'{_loop_of(name)}'. They get the phase 'practice', and are not "
                f"analysed. To analyse them, {code_setting(name, ANY_CODE, 'main')}."
            )
    analysed, read = is_analysed(rows), [cells[name] for name in cells if name not in free]
    loops = tuple(f"{loop}." for loop in map(_loop_of, cells) if loop)
    for name in unexplained:
        # PsychoPy repeats a column under its loop's name, and a `columns` setting under Sidelong's.
        is_copy = name.startswith(loops) or any(map(cells[name].equals, read))
        if not is_copy and cells[name].nunique() <= _MAX_MARKS:
            notes.extend(_ignored_marks(name, cells[name], analysed))
    return rows.astype("str")


def require_values(
    table: Table, rows: pd.DataFrame, labels: list[str], coded: pd.DataFrame, notes: list[str]
) -> None:
    """Refuse an empty cell that an analysis needs. If it is `coded` as missing, reject its row."""
    for name in [*labels, *rows.filter(["onset"])]:
        lacking = rows[name].isna() & (rows["outcome"] == Outcome.COMPLETED)
        lacking &= rows["phase"] != "free"
        if name == "cue_time" and "condition" in rows:
            lacking &= rows["condition"] != "hold"  # a trial without a shift needs no cue
        analysed = lacking & is_analysed(rows)
        if name == "onset":  # a marker may give it
            lacking &= coded[name] | ~analysed
        else:
            why = "but each trial needs it. Fill it in, or give the row the outcome 'rejected'."
            table.refuse(analysed & ~coded[name], name, why)
        rows.loc[lacking, "outcome"] = Outcome.REJECTED.value
        if (lost := lacking & analysed).any():
            notes.append(
                f"Rows {listed(rows.index[lost], 6)} have a code for a missing {name}. They get "
                "the outcome 'rejected', and are not analysed."
            )


def _stated(texts: pd.Series, meanings: Meanings) -> pd.Series:
    """Return what the settings say that each cell means, or "" where they say nothing."""
    other = meanings.get(ANY_CODE, "")
    said = {text: meanings.get(comparable_code(text), other if text else "") for text in set(texts)}
    return texts.map(said).str.casefold()


def _own_words(
    status: _StatusColumn, texts: pd.Series, meanings: Meanings, notes: list[str]
) -> pd.Series:
    """Translate a lab's `outcome` or `phase`, and warn of each word that had to be judged."""
    default, given = status.words[0], translated(texts, meanings)
    words = given.map(comparable_code)
    if ANY_CODE in meanings:
        given = given.where(words.isin((*status.words, "")), meanings[ANY_CODE])
        words = given.map(comparable_code)
    # An empty cell says nothing, unless the rows to analyse are marked as such.
    empty_counts = (words == default).any() and not meanings
    unknown = ~words.isin(status.words) & ((words != "") | empty_counts)
    present = set(words)
    conditions = {word for word, opposites in _CONDITIONS.items() if opposites & present}
    out = words.isin([w for w in set(words[unknown]) - conditions if status.means_left_out(w)])
    if status is _PHASE and out.all():  # a whole session of training was recorded to be analysed
        out &= False
    if out.any():
        notes.append(
            f"'{status.name}' has words that Sidelong does not know: {_counted(given[out])}. Those "
            f"rows get the {status.name} '{status.left_out}', and are not analysed. To analyse "
            f"them, {code_setting(status.name, texts[out].iloc[0], default)}."
        )
    if (kept := unknown & ~out).any():
        notes.append(
            f"'{status.name}' has values that Sidelong does not know: {_counted(given[kept])}. "
            f"They leave no row out of the analysis. If one should, say so, as in "
            f"{code_setting(status.name, texts[kept].iloc[-1], status.left_out)}. If none should, "
            f"{code_setting(status.name, ANY_CODE, default)} ends this warning."
        )
    return words.where(words.isin(status.words), default).mask(out, status.left_out)


def _counted(texts: pd.Series) -> str:
    counts = texts.value_counts().items()
    return listed((f"{repr(str(text)[:40]) if text else 'empty'} ({n})" for text, n in counts), 8)


def _loop_of(column: str) -> str:
    """Return the PsychoPy loop whose passes a column such as `trials.thisN` counts, or ""."""
    counter = re.fullmatch(r"(?i)(.+?)[\W_]this[\W_]?n", column)
    return counter[1] if counter else ""


def _ignored_marks(name: str, texts: pd.Series, analysed: pd.Series) -> Iterator[str]:
    """Warn of a column that seems to mark rows as not to be analysed, while they are."""
    codes = {text: comparable_code(text) for text in set(texts)}
    given = {code for code in codes.values() if not NO_NUMBER.fullmatch(code)}
    for status in _OUTCOME, _PHASE:
        if not given <= _YES | _NO:
            marks = {
                code for code in given if status.means_left_out(code, ending=_ENDING, anywhere=True)
            }
            if marks == given and (texts != "").all():
                continue  # a word that every row has names the session
        elif re.fullmatch(status.opposite, comparable_name(name)):
            marks = given & _NO
        else:
            marks = given & _YES if status.means_left_out(name, ending=_ENDING) else set()
        if (marked := texts.map(codes).isin(marks) & analysed).any():
            first = texts[marked].iloc[0]
            yield (
                f"The column '{name}' has {_counted(texts[marked])}, but Sidelong does not read "
                f"it, so those rows are analysed. To leave them out, "
                f"{code_setting(name, first, status.left_out)}. To keep them without this "
                f"warning, {code_setting(name, first, status.words[0])}."
            )


def rows_of_outer_loops(cells: pd.DataFrame, needed: Collection[str]) -> pd.Series:
    """Select the rows that PsychoPy wrote outside the loop of trials, such as at a block's end.

    They repeat the block's values, but lack some of the `needed` ones, which rows further in have.
    """
    loops = (cells[[name for name in cells if _loop_of(name)]] != "").to_numpy(bool)
    complete = (cells[list(needed)] != "").all(axis=1)
    inner = set(map(frozenset, map(np.flatnonzero, loops[complete])))
    within = (frozenset(np.flatnonzero(row)) for row in loops[~complete])
    outer = pd.Series(False, cells.index)
    outer[~complete] = np.array([any(own < other for other in inner) for own in within], bool)
    return outer
