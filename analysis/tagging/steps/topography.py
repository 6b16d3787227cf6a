"""Where on the scalp attention acts: the paper's Figure 6 and its three-way ANOVAs."""

import numpy as np
from matplotlib.figure import Figure

from sidelong.analysis.methods.statistics import p_text, repeated_anova, t_test
from sidelong.analysis.pipeline.results import StepResult, Unavailable
from sidelong.analysis.pipeline.step import Step
from sidelong.analysis.report import style
from sidelong.analysis.report.section import Section
from sidelong.analysis.tagging.participant import TaggingParticipant
from sidelong.analysis.tagging.steps.common import (
    AXIS_LABELS,
    MEASURES,
    TaggingGroup,
    results_table,
)
from sidelong.session.arrays import Floats

_PUBLISHED_F = {
    "attention": ("F(1, 6) = 8.77", "F(1, 6) = 50.75"),
    "channel": ("F(18, 108) = 2.86", "F(18, 108) = 18.54"),
    "attention × channel": ("F(18, 108) = 2.75", ""),
    "side × channel": ("F(18, 108) = 6.24", "F(18, 108) = 2.24"),
    "attention × side × channel": ("F(18, 108) = 3.29", "F(18, 108) = 2.33"),
}
_PUBLISHED_SITES = {
    "left": ("Fp1, Fp2, P4, O2, P8", "C4, P4, O1, O2, T8, P8"),
    "right": ("P3, O1, P7", "C3, P3, O1, T7, P7, Fz, Cz"),
}


def measure(participant: TaggingParticipant) -> StepResult:
    """Amplitude and coherence at every channel, averaged over each side's frequencies."""
    sides: dict[str, list[Floats]] = {}
    channels = participant.clean.channels
    for flicker in participant.flickers:
        values = participant.amplitude_and_itpc(flicker, channels, np.array([flicker.hz]))
        sides.setdefault(flicker.side, []).append(values[..., 0])
    maps, result = np.stack([np.mean(one, axis=0) for one in sides.values()], axis=2), StepResult()
    result.keep(maps=maps, sides=list(sides), channels=channels)
    return result


def report(group: TaggingGroup, section: Section) -> None:
    """Test attention × side × channel, and map attended minus ignored."""
    sides = group.common("sides").tolist()
    montages = [one.tolist() for one in group.each("channels")]
    shared = [label for label in montages[0] if all(label in one for one in montages)]
    if not shared or len({one.shape[:-1] for one in group.each("maps")}) > 1:
        raise Unavailable("The participants' channels or designs differ. Analyse them separately.")
    pairs = zip(group.each("maps"), montages, strict=True)
    # (participants, amplitude and ITPC, states, sides, channels)
    maps = np.array([one[..., [labels.index(name) for name in shared]] for one, labels in pairs])
    paired = maps.shape[2] > 1
    effects = maps[:, :, 0] - maps[:, :, 1] if paired else maps[:, :, 0]
    section.keep(channels=shared, modulation=effects)
    asked = group.settings.sites.anova
    tested = [label for label in asked if label in shared]
    tested = tested if 2 * len(tested) > len(asked) else shared
    marked: dict[tuple[int, str], list[str]] = {}
    anova, sites = [], []
    for index, name in enumerate(MEASURES if len(group) > 1 and paired else ()):
        values = maps[:, index][..., [shared.index(label) for label in tested]]
        for effect, (f, df, p) in repeated_anova(values, ("attention", "side", "channel")).items():
            published = _PUBLISHED_F.get(effect, ("", ""))[index]
            what, ours = f"{name[0].upper()}{name[1:]}: {effect}", f"F{df} = {f:.2f}, {p_text(p)}"
            anova.append((what, ours, f"{published}, p < 0.05" if published else ""))
            section.measure(f"{name.lower()}_anova_f", effect, f)
            section.measure(f"{name.lower()}_anova_p", effect, p)
        by_side = (values[:, 0] - values[:, 1]).swapaxes(0, 1)
        for side, differences in zip(sides, by_side, strict=True):
            tests = zip(tested, (t_test(column).p for column in differences.T), strict=True)
            marked[index, side] = [label for label, p in tests if p is not None and p < 0.05]
            what = f"Attention changes the {side} flicker's {name} at".replace("  ", " ")
            found = ", ".join(marked[index, side]) or "no channel"
            sites.append((what, found, _PUBLISHED_SITES.get(side, ("", ""))[index]))
    results_table(section, sites, bool(sides[0]))
    results_table(section, anova, bool(sides[0]), folded_as="Repeated-measures ANOVAs")
    if marked:
        factors = "attention, side and channel" if len(sides) > 1 else "attention and channel"
        section.methods(
            f"Each measure entered a repeated-measures ANOVA of {factors} ({len(tested)} sites), "
            "followed by paired t tests of attention at each site; neither was corrected."
        )
    what = "Attended minus ignored" if paired else "The response"
    marks = " Larger dots: p < 0.05, uncorrected." if marked else ""

    caption = f"{what} (the paper's Figure 6).{marks}"

    @section.figure("topography", caption, (9, 2.3))
    def _(figure: Figure) -> None:
        means = effects.mean(axis=0)
        for (index, row), axes in np.ndenumerate(figure.subplots(1, 2 * len(sides)).reshape(2, -1)):
            top = float(np.abs(means[index]).max()) or 1.0
            values = dict(zip(shared, means[index, row], strict=True))
            limits, significant = (-top if paired else 0, top), marked.get((index, sides[row]), ())
            style.topography(axes, values, AXIS_LABELS[index], limits, significant)
            axes.set_title(f"{sides[row]} flicker".capitalize() if sides[row] else "")


TOPOGRAPHY = Step("topography", "Topography", measure, report)
