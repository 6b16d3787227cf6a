"""The traces of all electrodes, and the trace and spectrum of the selected one."""

from collections.abc import Mapping
from math import ceil

import numpy as np
import pyqtgraph as pg
from PyQt6.QtCore import QRectF, pyqtSignal
from PyQt6.QtGui import QMouseEvent, QPainter, QPaintEvent
from PyQt6.QtWidgets import QWidget

from sidelong.realtime.dashboard.cap.state import CapState
from sidelong.realtime.dashboard.state.eeg import TRACE_S
from sidelong.realtime.dashboard.views import theme
from sidelong.realtime.dashboard.views.canvas import canvas_on, text_width
from sidelong.realtime.dashboard.views.plots import LANE_UV, AmplitudePlot, PlotCard
from sidelong.session.arrays import Floats

SCALES_UV = (10.0, 20.0, 50.0, 100.0, 200.0, 500.0, 1000.0, 2000.0, 5000.0, 10_000.0)
_LOWEST_LANE_PX, _WIDEST_NAME_PX = 10, 70
_REACH_LANES = 0.46
"""A trace is cut off within its lane, so that it cannot hide the others."""
_LANE_SD = (5, 7, 20)
"""In the median trace's standard deviations: the least lane, a well-fitting one, and the most."""


def _scale_for(microvolts: float) -> float:
    return next((each for each in SCALES_UV if each >= microvolts), SCALES_UV[-1])


class AllTraces(QWidget):
    """A named lane for each electrode, in as many columns as keep the names legible."""

    clicked = pyqtSignal(str, arguments=["label"])

    def __init__(self) -> None:
        super().__init__()
        self.lane_uv, self._zoomed = LANE_UV, False
        self._colours: Mapping[str, str] = {}
        self._seconds: Floats = np.empty(0)
        self._microvolts: Floats = np.empty((0, 0))
        self.setMinimumSize(200, 150)

    @property
    def shown_s(self) -> float:
        return TRACE_S if self._columns == 1 else TRACE_S / 2

    @property
    def _columns(self) -> int:
        return max(1, ceil(len(self._colours) / (self.height() // _LOWEST_LANE_PX)))

    def display(self, colours: Mapping[str, str], seconds: Floats, microvolts: Floats) -> None:
        """Show (electrodes, times). `colours` has each electrode's label, in the rows' order."""
        self._colours, self._seconds, self._microvolts = colours, seconds, microvolts
        if not self._zoomed and len(seconds):
            sd_uv = np.median(np.nan_to_num(microvolts).std(axis=1))
            least_uv, fitting_uv, most_uv = sd_uv * np.array(_LANE_SD)
            if not least_uv <= self.lane_uv <= most_uv:
                self.lane_uv = _scale_for(max(fitting_uv, LANE_UV))
        self.update()

    def zoom(self, steps: int) -> None:
        """Go up or down `SCALES_UV`. From then on, the scale no longer follows the signal."""
        index = min(max(SCALES_UV.index(self.lane_uv) + steps, 0), len(SCALES_UV) - 1)
        self.lane_uv, self._zoomed = SCALES_UV[index], True

    def lanes(self) -> dict[str, QRectF]:
        """Return each electrode's lane with its name, in pixels."""
        rows = max(1, ceil(len(self._colours) / self._columns))
        width, height = self.width() / self._columns, self.height() / rows
        return {
            label: QRectF(index // rows * width, index % rows * height, width, height)
            for index, label in enumerate(self._colours)
        }

    def mousePressEvent(self, event: QMouseEvent | None) -> None:
        for label, lane in self.lanes().items():
            if event and lane.contains(event.position()):
                self.clicked.emit(label)
                return

    def paintEvent(self, event: QPaintEvent | None) -> None:
        with canvas_on(self, QRectF(self.rect()), theme.PANEL) as canvas:
            shown = self._seconds >= -self.shown_s
            across = 1 + self._seconds[shown] / self.shown_s
            heights = np.clip(
                self._microvolts[:, shown] / self.lane_uv, -_REACH_LANES, _REACH_LANES
            )
            font = 11 if self._columns == 1 else 10
            widest = max((text_width(label, font) for label in self._colours), default=0)
            name_px = min(widest + 1, _WIDEST_NAME_PX)
            # One-pixel lines without smoothing keep 128 traces fast.
            canvas.painter.setRenderHint(QPainter.RenderHint.Antialiasing, len(heights) <= 16)
            for (label, lane), trace in zip(self.lanes().items(), heights, strict=True):
                left, y, colour = lane.left() + name_px, lane.center().y(), self._colours[label]
                canvas.name(left, y + 4, label, font, colour, "right", name_px)
                canvas.style(None, colour, 0)
                x = left + 4 + across * (lane.width() - name_px - 10)
                canvas.curve(x, y - trace * lane.height())


class SelectedTrace(PlotCard):
    """One electrode's trace, on a scale that fits it."""

    def __init__(self) -> None:
        super().__init__("Selected", left_axis_px=42)
        self.trace = self._curve(theme.TEXT)
        self.plot.setXRange(-TRACE_S, 0, padding=0.01)
        self._ticks("bottom", [(-second, f"−{second} s") for second in range(1, round(TRACE_S))])

    def refresh(self, caption: str, seconds: Floats, microvolts: Floats | None) -> None:
        self.caption.setText(caption)
        if microvolts is None or not np.isfinite(microvolts).any():
            self.trace.clear()
            self._ticks("left", [])
            return
        reach_uv = _scale_for(np.nanmax(np.abs(microvolts)))
        self.trace.setData(seconds, microvolts, connect="finite")
        self._ticks("left", [(each, f"{each:g}") for each in (-reach_uv, 0, reach_uv)])
        self.plot.setYRange(-reach_uv, reach_uv, padding=0.15)


class CapSpectrum(AmplitudePlot):
    """The median electrode's spectrum, and the selected one's over it."""

    def __init__(self) -> None:
        super().__init__()
        self.median, self.selected = self._curve(theme.BLUE), self._curve(theme.TEXT)
        self._mains = self._line(0, pg.mkColor(theme.FAINT), "mains")
        self._drawn: object = None

    def refresh(self, cap: CapState | None, selected: str) -> None:
        judged = cap.quality if cap else None
        if (judged, selected) == self._drawn:
            return
        self._drawn = judged, selected
        self.median.clear()
        self.selected.clear()
        self._mains.hide()
        self.caption.setText("")
        if not (cap and judged and cap.spectra_uv):
            return
        spectra = {self.median: np.median(list(cap.spectra_uv.values()), axis=0)}
        caption = "µV by Hz · blue: median"
        if selected in cap.spectra_uv:
            spectra[self.selected] = cap.spectra_uv[selected]
            caption += f" · white: {selected}"
        self._draw(cap.frequencies_hz, cap.frequencies_hz[-1], spectra)
        self._mains.setPos(judged.mains_hz)
        self._mains.show()
        self.caption.setText(caption)
