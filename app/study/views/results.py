"""The card for how things went: the quality of a session, and the output of a command."""

from collections.abc import Callable
from pathlib import Path

from PyQt6.QtWidgets import QFrame, QHBoxLayout, QTabBar, QTabWidget, QVBoxLayout, QWidget

from sidelong.realtime.dashboard.views import theme
from sidelong.realtime.dashboard.views.cards import FigureCard
from sidelong.study.state.advice import outcome
from sidelong.study.state.jobs import Job, JobKind
from sidelong.study.state.output import split_checks
from sidelong.study.state.quality import QualityReader, QualitySummary
from sidelong.study.state.snapshot import PersonSnapshot, StudySnapshot
from sidelong.study.views.widgets import (
    ERROR_TEXT,
    DropDown,
    TextTable,
    action_button,
    coloured,
    paragraph,
)

_CHECK_COLOURS = {"pass": theme.CALM, "warn": theme.WARNING, "fail": ERROR_TEXT}
_LISTED_JOBS, _SHOWN_LINES = 40, 300


def _column(page: QWidget, chooser: QWidget, button: QWidget, *widgets: QWidget) -> None:
    """Lay a page out, with the last widget taking the room that is left."""
    top, column = QHBoxLayout(), QVBoxLayout(page)
    top.addWidget(chooser, 1)
    top.addWidget(button)
    column.setContentsMargins(0, 10, 0, 0)
    column.addLayout(top)
    for widget in widgets:
        column.addWidget(widget, widget is widgets[-1])


class QualityPage(QWidget):
    """The summary of one of the participant's sessions, practices or rehearsals."""

    def __init__(self, fetch: Callable[[int], None]) -> None:
        super().__init__()
        self._reader, self._number = QualityReader(), 0
        self._folders: list[Path] = []
        self._chooser, self._lines = DropDown("Session to summarise"), TextTable("Quality summary")
        self._fetch = action_button("Fetch the tracker's file", lambda: fetch(self._number))
        self._figures, self._cards = QWidget(), dict[str, FigureCard]()
        self._row = QHBoxLayout(self._figures)
        self._row.setContentsMargins(0, 4, 0, 4)
        self._figures.setStyleSheet(f"#card {{ background: {theme.RAISED}; }}")
        _column(self, self._chooser, self._fetch, self._figures, self._lines)

    def choose_latest(self, kind: JobKind) -> None:
        prefix = "ses" if kind == JobKind.SESSION else kind.value
        rows = (row for row, folder in enumerate(self._folders) if folder.name.startswith(prefix))
        self._chooser.setCurrentIndex(next(rows, 0))

    def refresh(self, snapshot: StudySnapshot, entry: PersonSnapshot | None) -> None:
        names = _recordings(entry) if entry else {}
        if list(names) != self._folders:
            self._folders = list(names)
            self._chooser.clear()
        self._chooser.offer(list(names.values()))
        self._chooser.setVisible(bool(names))
        result, waiting = None, "After a session, its quality is summarised here."
        if entry and names:
            person, folder = entry.person, self._folders[self._chooser.currentIndex()]
            session = next((each for each in person.sessions if each.folder == folder), None)
            self._number = session.number if session else 0
            ended = [job for job in snapshot.jobs if not job.running]
            runs = sum(
                job.request.participant == person.id and job.request.kind.has_stimulus_window
                for job in ended
            )
            if folder != person.running:
                # While stimuli are shown, the computer's time belongs to them.
                result = self._reader.get(folder, (session, runs), not snapshot.shows_stimuli)
            busy = snapshot.shows_stimuli
            waiting = "The summary follows once the task has ended." if busy else "Reading…"
        summary = result if isinstance(result, QualitySummary) else None
        self._figures.setVisible(bool(summary))
        self._fetch.setVisible(bool(summary and summary.unfetched and self._number))
        self._fetch.setEnabled(not snapshot.busy)
        if summary:
            self._show(summary)
        else:
            self._lines.show_rows(
                [], coloured(str(result or waiting), ERROR_TEXT if result else theme.MUTED)
            )

    def _show(self, summary: QualitySummary) -> None:
        for heading, texts in summary.figures.items():
            if heading not in self._cards:
                self._cards[heading] = FigureCard(heading)
                self._cards[heading].caption.hide()
                self._cards[heading].detail.setWordWrap(True)
                self._cards[heading].column.setContentsMargins(10, 8, 4, 8)
                self._row.addWidget(self._cards[heading], 1)
            self._cards[heading].set_text(*texts)
        for heading, card in self._cards.items():
            card.setVisible(heading in summary.figures)
        self._lines.show_rows(
            (coloured(name, theme.WARNING if trouble else theme.MUTED, trouble), coloured(text))
            for name, text, trouble in summary.lines
        )


def _recordings(entry: PersonSnapshot) -> dict[Path, str]:
    """Name the participant's folders: sessions first, and of each kind the latest first."""
    names = {}
    for session in reversed(entry.person.sessions):
        began = f" · {session.began.astimezone():%Y-%m-%d %H:%M}" if session.began else ""
        names[session.folder] = f"Session {session.number} · {session.state}{began}"
    for kind, folders in (("Practice", entry.practices), ("Rehearsal", entry.rehearsals)):
        names |= {folders[number]: f"{kind} {number}" for number in reversed(list(folders))}
    return names


class ActivityPage(QWidget):
    """What a command has printed, with the rig's checks line by line."""

    def __init__(self, open_product: Callable[[Path], None]) -> None:
        super().__init__()
        self._jobs: list[Job] = []
        self._shown: Job | None = None
        self._product = Path()
        self._chooser, self._output = DropDown("Command to show"), TextTable("Output")
        self._outcome = paragraph("heading")
        self._open = action_button("Open", lambda: open_product(self._product))
        _column(self, self._chooser, self._open, self._outcome, self._output)

    def refresh(self, snapshot: StudySnapshot) -> None:
        jobs = list(reversed(snapshot.jobs[-_LISTED_JOBS:]))
        if [job.folder for job in jobs] != [job.folder for job in self._jobs]:
            self._chooser.clear()
        self._jobs = jobs
        self._chooser.offer([f"{job.request.title} · {job.started:%Y-%m-%d %H:%M}" for job in jobs])
        job = jobs[self._chooser.currentIndex()] if jobs else None
        for widget in (self._chooser, self._outcome):
            widget.setVisible(bool(job))
        self._open.setVisible(bool(job and job.succeeded and job.request.product))
        self._open.setEnabled(not snapshot.shows_stimuli)
        if job is None:
            self._output.show_rows([], coloured("Nothing has been started yet.", theme.MUTED))
            return
        self._outcome.setText(outcome(snapshot, job))
        self._product = snapshot.study.folder / (job.request.product or "")
        if job != self._shown:
            self._shown = job
            self._show_output(job)

    def _show_output(self, job: Job) -> None:
        checks, rest = split_checks(job.output)
        if job.request.kind != JobKind.CHECK:
            checks = [check for check in checks if check.status != "pass"]
        rows = [
            (
                coloured(check.status, _CHECK_COLOURS[check.status], bold=True),
                coloured(check.name, bold=True),
                coloured(check.detail) + coloured(f"\n{check.remedy}".rstrip(), theme.BLUE),
            )
            for check in sorted(checks, key=lambda each: -list(_CHECK_COLOURS).index(each.status))
        ]
        last_lines = "\n".join(rest.splitlines()[-_SHOWN_LINES:])
        follow = job.request.kind != JobKind.CHECK and not any(c.status == "fail" for c in checks)
        self._output.show_rows(rows, coloured(last_lines, theme.MUTED), follow)


class ResultsCard(QFrame):
    """The two pages, as tabs."""

    def __init__(self, fetch: Callable[[int], None], open_product: Callable[[Path], None]) -> None:
        super().__init__()
        self.setObjectName("card")
        self.quality, self.activity = QualityPage(fetch), ActivityPage(open_product)
        self.tabs = QTabWidget()
        for each in (self.tabs, *self.tabs.findChildren(QTabBar)):
            each.setAccessibleName("Results")
        self.tabs.addTab(self.quality, "&Quality")
        self.tabs.addTab(self.activity, "&Output")
        column = QVBoxLayout(self)
        column.setContentsMargins(12, 4, 12, 10)
        column.addWidget(self.tabs)
