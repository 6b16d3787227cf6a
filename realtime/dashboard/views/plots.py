"""The plots of the operator's window."""

from collections.abc import Mapping, Sequence
from math import inf, isfinite
from typing import Any

import numpy as np
import pyqtgraph as pg
from PyQt6.QtCore import Qt
from PyQt6.QtGui import QColor

from sidelong.realtime.dashboard.state.eeg import TRACE_S, EegState
from sidelong.realtime.dashboard.state.presenter import KEPT_FRAMES
from sidelong.realtime.dashboard.state.run import RunState
from sidelong.realtime.dashboard.views import theme
from sidelong.realtime.dashboard.views.cards import Card
from sidelong.realtime.phrases import display_name
from sidelong.session.arrays import Floats
from sidelong.session.estimates import Estimate
from sidelong.session.presets import frequency_name

LANE_UV = 50.0
MOST_TRACES = 16
_NO_EEG_S = 0.75
_MOST_NAMED_TAGS = 4
_NAME_CHARACTERS = 24


class PlotCard(Card):
    """A plot with fixed axes, no mouse and one-pixel pens, which keep pyqtgraph fast."""

    def __init__(self, heading: str, left_axis_px: int = 36) -> None:
        self.plot: Any = pg.PlotWidget(background=theme.PANEL, enableMenu=False)
        super().__init__(heading, self.plot)
        self.plot.setMinimumSize(120, 70)
        self.plot.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        self.plot.setMouseEnabled(False, False)
        self.plot.hideButtons()
        self.plot.disableAutoRange()
        self.plot.getAxis("left").setWidth(left_axis_px)
        for side in ("left", "bottom"):
            axis = self.plot.getAxis(side)
            axis.setPen(theme.LINE)
            axis.setTextPen(theme.MUTED)
            axis.setStyle(tickLength=0, tickTextOffset=5, hideOverlappingLabels=False)
            self._ticks(side, [])

    def _curve(self, colour: str, smooth: bool = True) -> Any:
        curve = pg.PlotCurveItem(pen=colour, antialias=smooth, connect="finite")
        self.plot.addItem(curve)
        return curve

    def _ticks(self, side: str, ticks: Sequence[tuple[float, str]]) -> None:
        self.plot.getAxis(side).setTicks([list(ticks)])


class TracePlot(PlotCard):
    """The traces of the posterior channels, of any faulty ones, and of the selected one."""

    def __init__(self) -> None:
        super().__init__("EEG", left_axis_px=42)
        self._curves = [self._curve(theme.TEXT) for _ in range(MOST_TRACES)]
        self._lanes: dict[str, str] = {}
        self._drawn = -inf
        self.plot.setXRange(-TRACE_S, 0, padding=0.01)
        self._ticks("bottom", [(-second, f"−{second} s") for second in range(1, round(TRACE_S))])

    def refresh(self, eeg: EegState | None, selected_channel: str, now: float) -> None:
        if eeg is None or not now - eeg.arrived < _NO_EEG_S:
            self.caption.setText("no EEG is arriving")
            self._set_lanes({})
            return
        rate_hz = eeg.layout.sampling_hz
        self.caption.setText(f"{rate_hz:g} Hz · {LANE_UV:g} µV between lanes")
        faulty = [name for name in eeg.problems if name not in eeg.bad]
        names = [*eeg.posterior, *[selected_channel] * (selected_channel in eeg.labels), *faulty]
        lanes = dict.fromkeys(list(dict.fromkeys(names))[:MOST_TRACES], "#8fa3cc")
        for name in lanes:
            if name == selected_channel or name in eeg.bad or name in faulty:
                marked = theme.LINE if name in eeg.bad else theme.WARNING
                lanes[name] = theme.TEXT if name == selected_channel else marked
        if self._set_lanes(lanes) or eeg.arrived != self._drawn:
            self._drawn = eeg.arrived
            seconds, microvolts = eeg.traces(list(lanes))
            for lane, trace in enumerate(np.clip(microvolts / LANE_UV, -1.5, 1.5)):
                self._curves[lane].setData(seconds, trace - lane, connect="finite")

    def _set_lanes(self, lanes: dict[str, str]) -> bool:
        """Show these channels in these colours. Return whether that changed anything."""
        if list(lanes.items()) == list(self._lanes.items()):
            return False
        self._lanes = lanes
        for lane, curve in enumerate(self._curves):
            curve.setVisible(lane < len(lanes))
        for curve, colour in zip(self._curves, lanes.values(), strict=False):
            curve.setPen(colour)
        self._ticks("left", [(-lane, name[:6]) for lane, name in enumerate(lanes)])
        self.plot.setYRange(0.3 - max(1, len(lanes)), 0.7, padding=0)
        return True


class AmplitudePlot(PlotCard):
    """Amplitude in µV, on a logarithmic axis, by frequency."""

    def __init__(self) -> None:
        super().__init__("Spectrum")
        self._ticks("left", [(power, f"{10.0**power:g}") for power in range(-3, 5)])
        self._ticks("bottom", [(hz, str(hz)) for hz in range(10, 100, 10)])
        self.plot.setRange(xRange=(1, 65), yRange=(-1.2, 1.2), padding=0)

    def _draw(self, hz: Floats, highest_hz: float, spectra_uv: Mapping[Any, Floats]) -> None:
        """Give each curve its spectrum, and fit the axes to them."""
        if not (shown := (hz >= 1) & (hz <= highest_hz)).any():
            return
        low, high = -1.1, 1.2
        for curve, spectrum_uv in spectra_uv.items():
            levels = np.log10(np.maximum(spectrum_uv[shown], 1e-3))
            curve.setData(hz[shown], levels)
            low = min(low, np.floor(2 * levels.min()) / 2)
            high = max(high, np.ceil(2 * levels.max()) / 2 + 0.2)
        self.plot.setRange(xRange=(1, highest_hz), yRange=(low, high), padding=0)

    def _line(self, hz: float, colour: QColor, text: str | None = None, top: float = 1.0) -> Any:
        pen = pg.mkPen(colour, style=Qt.PenStyle.DashLine if text else Qt.PenStyle.SolidLine)
        options = {"color": colour, "position": 1.0, "anchors": [(0, 0.25), (0, 0.25)]}
        line = pg.InfiniteLine(hz, pen=pen, label=text, labelOpts=options, span=(0, top))
        self.plot.addItem(line)
        return line


class SpectrumPlot(AmplitudePlot):
    """The posterior channels' spectrum, with the frequency tags and the mains marked.

    If there are many tags, only that of the likeliest stimulus is named.
    """

    def __init__(self) -> None:
        super().__init__()
        self._trace = self._curve(theme.TEXT)
        self._trace.setZValue(1)
        self._lines: list[Any] = []
        self._likeliest = self._line(0, pg.mkColor(theme.TEXT), " ")
        self._marks: object = None

    def refresh(self, run: RunState, estimate: Estimate | None) -> None:
        eeg, rates = run.eeg, run.attention.names_by_hz
        if (marks := (rates, str(run.mains_hz))) != self._marks:
            self._marks = marks
            self._mark_frequencies(run)
        target = estimate.target if estimate and len(rates) > _MOST_NAMED_TAGS else None
        self._likeliest.hide()
        for hz in (hz for hz, names in rates.items() if target in names):
            self._likeliest.setPos(hz)
            self._likeliest.show()
            self._likeliest.label.setFormat(_tag_label(hz, [str(target)]))
        if eeg is None or (spectrum_uv := eeg.spectrum_uv) is None:
            self._trace.clear()
            return
        highest_hz = min(max([65, *(1.15 * hz for hz in rates)]), eeg.frequencies_hz[-1])
        self._draw(eeg.frequencies_hz, highest_hz, {self._trace: spectrum_uv})

    def _mark_frequencies(self, run: RunState) -> None:
        rates, colours = run.attention.names_by_hz, theme.colours(run.attention.design.names)
        while self._lines:
            self.plot.removeItem(self._lines.pop())
        named, caption = len(rates) <= _MOST_NAMED_TAGS, "µV by Hz, over the posterior channels"
        if not named:
            caption += f" · {len(rates)} tags from {min(rates):.4g} to {max(rates):.4g} Hz"
        self.caption.setText(caption)
        for index, (hz, names) in enumerate(rates.items()):
            hue = colours.get(names[0], theme.ACCENT) if len(names) == 1 else theme.ACCENT
            if named:  # each line ends at its label, below the last, so that none crosses a label
                line = self._line(hz, pg.mkColor(hue), _tag_label(hz, names), 1 - 0.17 * index)
            else:
                line = self._line(hz, theme.tint(hue, min(0.8, 8 / len(rates))), top=0.8)
            self._lines.append(line)
        if isfinite(run.mains_hz):
            top = 1 - 0.17 * len(rates) if named else 1.0
            self._lines.append(self._line(run.mains_hz, pg.mkColor(theme.FAINT), "mains", top))


def _tag_label(hz: float, names: Sequence[str]) -> str:
    """Return a frequency's label, with the names of the stimuli that flicker at it."""
    if names == [frequency_name(hz)]:
        return display_name(names[0])
    who = ", ".join(names)
    if len(who) > _NAME_CHARACTERS:
        half = _NAME_CHARACTERS // 2
        who = f"{len(names)} stimuli" if len(names) > 1 else f"{who[:half]}…{who[-half:]}"
    return f"{who} · {hz:.4g} Hz"


class GazePlot(PlotCard):
    """The last second of gaze, in units of the fixation window's radius."""

    def __init__(self) -> None:
        super().__init__("Gaze")
        self.plot.setAspectLocked()
        self.plot.hideAxis("left")
        self.plot.hideAxis("bottom")
        self.plot.setRange(xRange=(-1.35, 1.35), yRange=(-1.35, 1.35), padding=0)
        turn = np.linspace(0, 2 * np.pi, 91)
        self._window = self._curve(theme.MUTED)
        self._window.setData(np.cos(turn), np.sin(turn))
        self._curve(theme.FAINT).setData([-0.15, 0.15, 0, 0], [0, 0, -0.15, 0.15], connect="pairs")
        self._trail, self._eye = self._curve(theme.BLUE), pg.ScatterPlotItem(size=9, pen=None)
        self._radius = pg.TextItem(color=theme.MUTED, anchor=(0, 1))
        self._radius.setPos(0.68, 0.68)
        self._drawn: object = None
        for item in (self._eye, self._radius):
            self.plot.addItem(item)

    def refresh(self, run: RunState, now: float) -> None:
        gaze = run.gaze
        words, outside = gaze.summary(now)
        if (words, gaze.arrived, run.info) == self._drawn:
            return
        self._drawn = words, gaze.arrived, run.info
        self.caption.setText(words)
        self._window.setPen(theme.WARNING if outside else theme.MUTED, width=3 if outside else 1)
        self._radius.setText(f"{gaze.window_deg:g}°" if gaze.window_deg > 0 else "")
        trail = gaze.trail(now) / (gaze.window_deg if gaze.window_deg > 0 else 1)
        trail = np.clip(trail[:: -max(1, len(trail) // 100)], -1.3, 1.3)
        self._trail.setData(*trail.T, connect="finite")
        newest = trail[:1][np.isfinite(trail[:1]).all(axis=1)]
        self._eye.setData(*newest.T, brush=theme.WARNING if outside else theme.TEXT)


class FramePlot(PlotCard):
    """How long each of the last frames lasted."""

    def __init__(self) -> None:
        super().__init__("Frame timing")
        self._trace = self._curve(theme.BLUE, smooth=False)
        self._late = pg.ScatterPlotItem(size=7, pen=None, brush=theme.WARNING)
        self.plot.addItem(self._late)
        self._ticks("bottom", [(-n, f"−{n}") for n in range(300, KEPT_FRAMES, 300)])
        self.plot.setRange(xRange=(-KEPT_FRAMES, 10), yRange=(0, 3.2), padding=0)
        self._drawn: object = None

    def refresh(self, run: RunState) -> None:
        frames = run.frames
        if (frames, frames.shown) == self._drawn:
            return
        self._drawn, intervals_ms = (frames, frames.shown), frames.intervals_ms
        if not (frames.shown and frames.refresh_hz > 0):
            self.caption.setText("no flips yet")
            self._trace.clear()
            self._late.clear()
            return
        period_ms = 1000 / frames.refresh_hz
        self._ticks("left", [(n, f"{n * period_ms:.1f}") for n in (1, 2, 3)])
        x, periods = np.arange(-len(intervals_ms), 0), np.minimum(intervals_ms / period_ms, 3.1)
        self._trace.setData(x, periods)
        self._late.setData(x[periods > 1.5], periods[periods > 1.5])
        median_ms, longest_ms = np.median(intervals_ms), intervals_ms.max()
        self.caption.setText(f"median {median_ms:.2f} ms · longest {longest_ms:.1f} ms")
