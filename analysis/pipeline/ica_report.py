"""What ICA removed: a table of the components, and their maps."""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from sidelong.analysis.pipeline.ica import TRAINING
from sidelong.analysis.pipeline.participant import Participant
from sidelong.analysis.pipeline.results import Group, StepResult
from sidelong.analysis.report import style
from sidelong.analysis.report.section import Section, listed, range_text

_COLUMNS, _MOST_MAPS, _LEAST_PLACED = 10, 40, 4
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
            "ica_few_components",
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
    legend = "Under each: its correlation with the eyes, and its share of the variance."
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
        f"{text} The number removed was {range_text(counts)}, with {range_text(shares)}% of that "
        "copy's variance."
    )


def _figure(
    section: Section, name: str, caption: str, components: Sequence[ShownComponent], named: bool
) -> None:
    if shown := components[:_MOST_MAPS] if named else components:
        size_in = (0.9 * min(len(shown), _COLUMNS) + 0.1, 1.25 * -(-len(shown) // _COLUMNS))
        section.figure(name, caption, size_in)(partial(_draw_maps, shown, named))


def _draw_maps(components: Sequence[ShownComponent], named: bool, figure: Figure) -> None:
    """Draw scalp maps in a grid, or bars where too few channels have a known position."""
    import mne

    montage = mne.channels.make_standard_montage("spherical_1005")
    columns = min(len(components), _COLUMNS)
    figure.set_layout_engine("none")  # it would take longer than the maps
    grid = figure.add_gridspec(
        -(-len(components) // columns), columns, left=0, right=1, wspace=0.1, hspace=0.55
    )
    infos: dict[tuple[str, ...], Any] = {}
    for place, one in enumerate(components):
        axes, weights = figure.add_subplot(grid[place]), one.weights - one.weights.median()
        weights *= np.sign(weights[weights.abs().idxmax()])
        placed = weights[weights.index.isin(montage.ch_names)]
        if len(placed) < _LEAST_PLACED:
            axes.bar(range(len(weights)), weights, color=style.BLUE)
            axes.set(xticks=[], yticks=[])
        else:
            if (labels := tuple(placed.index)) not in infos:
                infos[labels] = mne.create_info(labels, 1.0, "eeg").set_montage(montage)
            top = weights.max()
            mne.viz.plot_topomap(
                placed.to_numpy(),
                infos[labels],
                axes=axes,
                show=False,
                res=32,
                sensors=False,
                contours=0,
                cmap=style.DIVERGING,
                vlim=(-top, top),
                image_interp="linear",
            )
        colour = style.ORANGE if one.removed else style.GREY
        title = f"{one.session[-12:]}:{one.number}" if named else str(one.number)
        axes.set_title(title, loc="center", size=8, color=colour, pad=2)
        score = f"{one.correlation:.2f}, " if one.signal else ""
        axes.set_xlabel(f"{score}{one.variance:.1%}", size=8, color=colour, labelpad=1)
