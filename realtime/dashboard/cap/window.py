"""The window for fitting the cap."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from PyQt6.QtCore import Qt, pyqtSignal
from PyQt6.QtGui import QColor, QKeyEvent, QScreen
from PyQt6.QtWidgets import QFrame, QGridLayout, QHBoxLayout, QListWidget, QVBoxLayout

from sidelong.hardware.eeg.quality import MAINS_UV, MIN_REFERENCED
from sidelong.hardware.lsl.streams import FoundStream
from sidelong.realtime.dashboard.cap.head_map import BRIDGE_COLOUR, HeadMap, MapContent
from sidelong.realtime.dashboard.cap.places import map_places
from sidelong.realtime.dashboard.cap.plots import AllTraces, CapSpectrum, SelectedTrace
from sidelong.realtime.dashboard.cap.state import CapState
from sidelong.realtime.dashboard.cap.watch import CapWatch, advice, microvolt_text
from sidelong.realtime.dashboard.views import theme
from sidelong.realtime.dashboard.views.cards import Banner, Card, shrinkable
from sidelong.realtime.dashboard.views.theme import button, label

_DEAD_WORDS = {"flat": "flat", "railed": "rail", "nan": "NaN"}
_FAULT_COLOURS = {
    **dict.fromkeys(_DEAD_WORDS, "#ff7a4d"),
    **dict.fromkeys(("noisy", "mains"), theme.WARNING),
    "bridged": BRIDGE_COLOUR,
}
_TRACE_COLOUR = "#8fa3cc"
_KEY_STEPS: dict[int, int] = {Qt.Key.Key_Up: -1, Qt.Key.Key_Down: 1}
_NO_STREAMS = (
    "No stream can be seen. If the connector runs on another computer, the rig file needs "
    'scope = "lab" in its [network] table.'
)


class _ClickableLines(QListWidget):
    """Lines of plain text that can be clicked. They keep their scroll position when they change."""

    line_clicked = pyqtSignal(int, arguments=["row"])

    def __init__(self) -> None:
        super().__init__()
        self.setStyleSheet(f"QListWidget {{ background: {theme.PANEL}; border: none; }}")
        self.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        self.setSelectionMode(QListWidget.SelectionMode.NoSelection)
        self.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.setWordWrap(True)
        self.pressed.connect(lambda index: self.line_clicked.emit(index.row()))

    def display(self, lines: Sequence[tuple[str, str]]) -> None:
        """Show these texts in these colours."""
        while self.count() > len(lines):
            self.takeItem(len(lines))
        self.addItems([""] * (len(lines) - self.count()))
        for row, (text, colour) in enumerate(lines):
            if item := self.item(row):
                item.setText(text)
                item.setForeground(QColor(colour))


class CapWindow(QFrame):
    """Shows the electrodes while samples arrive, and otherwise the streams that there are."""

    def __init__(self, watch: CapWatch) -> None:
        super().__init__()
        self.selected = ""
        self._watch = watch
        self._listed_streams: Sequence[FoundStream] = ()
        self._listed_electrodes: Sequence[str] = ()
        self._drawn: object = None
        self.setObjectName("window")
        self.setWindowTitle("Sidelong: cap")
        self.banner, self.fixes, self.streams = Banner(), _ClickableLines(), _ClickableLines()
        self.traces, self.trace, self.spectrum = AllTraces(), SelectedTrace(), CapSpectrum()
        self.noise, self.mains = HeadMap(), HeadMap()
        self.stream, self.badge = shrinkable(label("muted")), label("pill", "SIMULATED")
        self._traces, self._fixes = Card("EEG", self.traces), Card("To fix", self.fixes)
        self._noise, self._mains = Card("Noise", self.noise), Card("Mains", self.mains)
        self._streams, self._electrodes = Card("Streams", self.streams), self._body()
        self._streams.caption.setText("click one to watch it")
        for text, step in (("Smaller", 1), ("Larger", -1)):
            zoom = button(text)
            zoom.setStyleSheet("padding: 1px 10px; font-size: 12px;")
            zoom.clicked.connect(partial(self._zoom, step))
            self._traces.top.addWidget(zoom)
        for view in (self.traces, self.noise, self.mains):
            view.clicked.connect(self._select)
        self.fixes.line_clicked.connect(lambda row: self._select(self._listed_electrodes[row]))
        self.streams.line_clicked.connect(self._choose)

        header = QHBoxLayout()
        header.addWidget(label("title", "Sidelong"))
        header.addWidget(self.badge, 0, Qt.AlignmentFlag.AlignVCenter)
        header.addWidget(self.stream, 1)
        header.addWidget(label("muted", "nothing is recorded"))
        page = QVBoxLayout(self)
        page.setContentsMargins(14, 8, 14, 12)
        page.setSpacing(8)
        page.addLayout(header)
        page.addWidget(self.banner)
        page.addWidget(self._streams, 1)
        page.addWidget(self._electrodes, 1)
        self.refresh()

    def open_on(self, screen: QScreen) -> None:
        room = screen.availableGeometry()
        self.setScreen(screen)
        self.resize(min(1700, room.width() - 10), min(1000, room.height() - 40))
        self.move(room.topLeft())
        self.show()

    def refresh(self) -> None:
        watch, cap = self._watch, self._watch.cap
        # This time stands still in a stall, so the banner beeps once and not for ever.
        self.banner.refresh(watch.notice(), watch.heard_at)
        self.badge.setVisible(watch.simulated)
        self.stream.setText(_stream_text(watch))
        self._streams.setVisible(cap is None)
        self._electrodes.setVisible(cap is not None)
        if cap is None:
            self._list_streams()
        elif not self.isMinimized() and (cap, cap.arrived) != self._drawn:
            self._draw(cap)

    def keyPressEvent(self, event: QKeyEvent | None) -> None:
        """The arrow keys go through the electrodes, and Escape selects none."""
        if not (event and (cap := self._watch.cap)):
            return
        choices = ["", *cap.labels]
        if event.key() == Qt.Key.Key_Escape:
            self._select("")
        elif step := _KEY_STEPS.get(event.key()):
            at = choices.index(self.selected) if self.selected in choices else 0
            self._select(choices[(at + step) % len(choices)])

    def _body(self) -> QFrame:
        left, right, body = QVBoxLayout(), QGridLayout(), QFrame()
        self.trace.setFixedHeight(125)
        left.addWidget(self._traces, 1)
        left.addWidget(self.trace)
        for index, card in enumerate((self._noise, self._mains, self.spectrum, self._fixes)):
            right.addWidget(card, *divmod(index, 2))
            right.setColumnStretch(index % 2, 1)
        for card in (self.spectrum, self._fixes):
            card.setFixedHeight(175)
        row = QHBoxLayout(body)
        row.setContentsMargins(0, 0, 0, 0)
        row.setSpacing(8)
        row.addLayout(left, 2)
        row.addLayout(right, 3)
        return body

    def _list_streams(self) -> None:
        source = self._watch.source
        self._listed_streams = source.seen
        lines = [(_found_text(found), theme.TEXT) for found in self._listed_streams]
        self.streams.display(lines or [(_NO_STREAMS, theme.MUTED)] * (not self._watch.spec))

    def _draw(self, cap: CapState) -> None:
        self._drawn, faults = (cap, cap.arrived), cap.to_fix
        selected = self.selected if self.selected in cap.labels else ""
        seconds, microvolts = cap.traces()
        colours = dict.fromkeys(cap.labels, theme.FAINT if selected else _TRACE_COLOUR)
        colours |= {name: theme.LINE for name in cap.layout.bad if name in colours}
        colours |= {name: _FAULT_COLOURS[fault] for name, fault in faults.items()}
        if selected:
            colours[selected] = "white"
        self.traces.display(colours, seconds, microvolts)
        scale = f"{self.traces.shown_s:g} s · {self.traces.lane_uv:g} µV between lanes"
        self._traces.caption.setText(scale)
        own = microvolts[cap.labels.index(selected)] if selected else None
        self.trace.refresh(_selected_text(cap, selected), seconds, own)
        self.spectrum.refresh(cap, selected)
        self._draw_maps(cap, selected)
        self._listed_electrodes, judged = list(faults), cap.quality
        lines = [(advice(judged, name), colours[name]) for name in faults if judged]
        self.fixes.display(lines)
        self._fixes.caption.setText(str(len(faults) or "none") if judged else "")

    def _draw_maps(self, cap: CapState, selected: str) -> None:
        noise = mains = MapContent(tuple(cap.labels), bad=cap.layout.bad, selected=selected)
        noise_text = mains_text = ""
        if judged := cap.quality:
            dead = {n: _DEAD_WORDS[f] for n, f in judged.faults.items() if f in _DEAD_WORDS}
            both = replace(noise, dead=dead, bridges=judged.bridges)
            noise = replace(both, microvolts=judged.noise_uv, limit_uv=judged.noise_limit_uv)
            mains = replace(both, microvolts=judged.mains_uv, limit_uv=MAINS_UV)
            noise_text = f"µV without the mains · limit {judged.noise_limit_uv:.0f}"
            mains_text = f"µV at {judged.mains_hz:g} Hz · limit {MAINS_UV:g}"
            if judged.noise_uv and not judged.mains_uv:
                mains_text = "the sampling rate is too low to measure it"
            elif np.isfinite(shared_uv := judged.shared_mains_uv) and shared_uv:
                mains_text += f" · {microvolt_text(shared_uv)} shared by all, removed"
        self.noise.display(noise)
        self.mains.display(mains)
        self._noise.caption.setText(noise_text)
        self._mains.caption.setText(mains_text)

    def _select(self, name: str) -> None:
        self.selected, self._drawn = "" if name == self.selected else name, None
        self.refresh()

    def _zoom(self, step: int) -> None:
        self.traces.zoom(step)
        self._drawn = None
        self.refresh()

    def _choose(self, row: int) -> None:
        if row < len(self._listed_streams):
            self._watch.source.chosen = self._listed_streams[row]


def _stream_text(watch: CapWatch) -> str:
    if not (watch.spec and (cap := watch.cap)):
        return watch.spec.name if watch.spec else ""
    live = len(cap.quality.noise_uv if cap.quality else cap.labels)
    parts = [watch.spec.name, f"{len(cap.labels)} electrodes at {cap.layout.sampling_hz:g} Hz"]
    parts.append("referenced to their median" if live >= MIN_REFERENCED else "not re-referenced")
    if not map_places(tuple(cap.labels)).on_head:
        parts.append("for a head map, give their 10-10 names in eeg.labels")
    return " · ".join(parts)


def _found_text(found: FoundStream) -> str:
    rate_hz, channels = found.info.nominal_srate(), found.info.channel_count()
    samples = f"{channels} channels at {rate_hz:g} Hz" if rate_hz else "irregular, so not EEG"
    return f"{found.name} · type {found.type or 'not given'} · {samples} · on {found.host}"


def _selected_text(cap: CapState, name: str) -> str:
    if not name:
        return "click an electrode, or press the up and down keys"
    parts = [name]
    if judged := cap.quality:
        parts.append(judged.faults.get(name, "good").replace("nan", "not a number"))
        for measure, values in (("noise", judged.noise_uv), ("mains", judged.mains_uv)):
            if name in values:
                parts.append(f"{measure} {microvolt_text(values[name])} µV")
    return " · ".join(parts)
