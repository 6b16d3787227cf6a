"""What ICA removed: a table of the components, and their maps."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.spatial import QhullError

from sidelong.analysis.pipeline.eeg.ica import TRAINING
from sidelong.analysis.pipeline.eeg.interpolation import TEMPLATE
from sidelong.analysis.pipeline.participant import Participant
from sidelong.analysis.pipeline.results import Group, StepResult
from sidelong.analysis.report import style
from sidelong.analysis.report.section import Section, listed, range_text

_COLUMNS, _MOST_MAPS, _LEAST_PLACED = 10, 40, 8
_FEW_COMPONENTS = 8
"""With fewer components than this, each holds several sources."""


class ShownComponent(NamedTuple):
    """One component, as the report gives it."""

    session: str
    number: int
    weights: pd.Series
    variance: float
    signal: str
    """The signal of the eyes that it follows best, or "" if there is none."""
    correlation: float
    removed: bool


def keep_components(participant: Participant[Any], result: StepResult) -> None:
    """Keep each session's components as `ica_NAME_N`, where N counts the sessions with EEG."""
    counts, shares = [], []
    for n, ica in enumerate(participant.decompositions.values()):
        arrays = {
            "channels": ica.channels,
            "maps": ica.maps,
            "variance": ica.variance,
            "signals": np.array(ica.scores.signals, str),
            "correlations": ica.scores.correlations,
            "removed": np.isin(range(len(ica.variance)), ica.removed),
        }
        result.keep(**{f"ica_{name}_{n}": values for name, values in arrays.items()})
        counts.append(len(ica.removed))
        shares.append(ica.variance[list(ica.removed)].sum())
    result.measure("ica_removed", "all", np.mean(counts), "components")
    result.measure("ica_variance_removed", "all", np.mean(shares), "proportion")


def _sessions(group: Group[Any]) -> Iterator[list[ShownComponent]]:
    """The components of each session."""
    for one in group.results.values():
        for n, session in enumerate(one.arrays["eeg_sessions"].tolist()):
            channels, maps, variance, signals, correlations, removed = (
                one.arrays[f"ica_{name}_{n}"]
                for name in ("channels", "maps", "variance", "signals", "correlations", "removed")
            )
            scores = pd.DataFrame(correlations, signals.tolist())
            yield [
                ShownComponent(
                    session,
                    number,
                    pd.Series(maps[:, number], channels.tolist()),
                    variance[number],
                    scores[number].idxmax() if len(scores) else "",
                    scores[number].max(),
                    bool(removed[number]),
                )
                for number in range(len(variance))
            ]


def report_components(group: Group[Any], section: Section) -> None:
    """Show the removed components, and for one participant also those that were kept."""
    sessions = list(_sessions(group))
    removed = [one for session in sessions for one in session if one.removed]
    section.methods(_methods(group, sessions))
    if blind := [one[0].session for one in sessions if not one[0].signal]:
        section.caution(
            f"ICA could not look for eye components in {listed(blind)}, for lack of EOG, gaze and "
            "frontal channels. List them in preprocessing.ica_remove.",
            "cleaning_incomplete",
        )
    few = (one for one in sessions if len(one) < _FEW_COMPONENTS)
    if names := [one[0].session for one in few if any(each.removed for each in one)]:
        section.caution(
            f"ICA had fewer than {_FEW_COMPONENTS} components in {listed(names)}, so those that "
            "were removed hold brain activity too. Compare the results without it.",
            "few_components",
        )
    if clear := [one[0].session for one in sessions if not any(each.removed for each in one)]:
        section.text(f"ICA removed no component from {listed(clear)}.")
    rows = [
        (one.session, one.number, one.signal or None, one.correlation, f"{one.variance:.1%}")
        for one in removed
    ]
    caption = (
        "Components that ICA removed. preprocessing.ica_remove and ica_keep change the choice."
    )
    header = ("Session", "Component", "Follows", "Correlation", "Variance")
    section.table(caption, header, rows, folded=len(rows) > 8)
    legend = "Above each: its number, its correlation with the eyes, and its share of the variance."
    if len(group) > 1:
        first = f"The first {_MOST_MAPS}" if len(removed) > _MOST_MAPS else "The"
        _figure(section, "ica", f"{first} components that were removed. {legend}", removed, True)
        return
    for n, session in enumerate(sessions, 1):
        caption = f"The components of {session[0].session}, with those removed in orange. {legend}"
        _figure(section, f"ica-{n}", caption, session, False)


def _methods(group: Group[Any], sessions: Sequence[Sequence[ShownComponent]]) -> str:
    settings = group.settings.preprocessing
    counts = [sum(one.removed for one in session) for session in sessions]
    shares = [100 * sum(one.variance for one in session if one.removed) for session in sessions]
    arrays = (one.arrays for one in group.results.values())
    signals = {str(s): 0 for one in arrays for key in one if "ica_signals" in key for s in one[key]}
    text = (
        f"Each session was decomposed into {range_text([*map(len, sessions)])} independent "
        f"components (FastICA in MNE, on a copy filtered from {TRAINING.high_pass_hz:g} to "
        f"{TRAINING.low_pass_hz:g} Hz)."
    )
    if signals and settings.ica_correlation < 1:
        text += (
            f" Those that correlated by {settings.ica_correlation:g} or more with a signal of the "
            f"eyes ({', '.join(signals)}) and had a fitting map counted as ocular."
        )
    if settings.ica_remove or settings.ica_keep:
        text += " Components were also chosen by hand."
    if not any(counts):
        return f"{text} None was removed."
    return (
        f"{text} The number removed was {range_text(counts)}, with "
        f"{range_text(np.round(shares, 1))}% of that copy's variance."
    )


def _figure(
    section: Section, name: str, caption: str, components: Sequence[ShownComponent], named: bool
) -> None:
    if shown := components[:_MOST_MAPS] if named else components:
        size_in = (0.9 * min(len(shown), _COLUMNS) + 0.1, 1.25 * -(-len(shown) // _COLUMNS))
        section.figure(name, caption, size_in)(partial(_draw_maps, shown, named))


def _draw_maps(components: Sequence[ShownComponent], named: bool, figure: Figure) -> None:
    columns = min(len(components), _COLUMNS)
    figure.set_layout_engine("none")  # it would take longer than the maps
    grid = figure.add_gridspec(
        -(-len(components) // columns), columns, left=0, right=1, wspace=0.1, hspace=0.7
    )
    for place, one in enumerate(components):
        axes, colour = figure.add_subplot(grid[place]), style.ORANGE if one.removed else style.GREY
        _draw_map(axes, one.weights)
        name = f"{one.session[-12:]}:{one.number}" if named else str(one.number)
        score = f"{one.correlation:.2f}, " if one.signal else ""
        title = f"{name}\n{score}{one.variance:.1%}"
        axes.set_title(title, loc="center", size=8, color=colour, weight="normal", pad=2)


def _draw_map(axes: Axes, weights: pd.Series) -> None:
    """Draw a scalp map, or bars where the channels' known positions do not make one."""
    import mne

    if info := _positions(tuple(weights.index)):
        placed = (weights - weights.median())[info.ch_names].to_numpy()
        placed = placed / placed[np.abs(placed).argmax()]
        look = {"res": 32, "contours": 0, "cmap": style.DIVERGING, "vlim": (-1, 1)}
        with suppress(QhullError):  # the channels lie on one line or circle
            mne.viz.plot_topomap(placed, info, axes=axes, show=False, sensors=False, **look)
            return
    axes.bar(range(len(weights)), weights, color=style.BLUE)
    labels = weights.index.tolist() if len(weights) <= _COLUMNS else []
    axes.set_xticks(range(len(labels)), labels, rotation=90, size=6)
    axes.set_yticks([])


@cache
def _positions(labels: tuple[str, ...]) -> Any:
    """MNE's `Info` of the channels that have a known position, or None if those are too few."""
    import mne

    montage = mne.channels.make_standard_montage(TEMPLATE)
    placed = [name for name in labels if name in montage.ch_names]
    if len(placed) < _LEAST_PLACED:
        return None
    return mne.create_info(placed, 1.0, "eeg").set_montage(montage, verbose="error")
