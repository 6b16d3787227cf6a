"""The study window: it shows the reader's snapshot, and turns clicks into forms and jobs."""

import threading
import webbrowser
from dataclasses import replace
from functools import partial
from pathlib import Path

from PyQt6.QtCore import Qt
from PyQt6.QtGui import QAction, QCursor
from PyQt6.QtWidgets import QApplication, QFrame, QHBoxLayout, QMenu, QVBoxLayout, QWidget

from sidelong.experiment.languages.files import write_language
from sidelong.realtime.dashboard.views.cards import shrinkable
from sidelong.realtime.dashboard.views.theme import label
from sidelong.session.study import Person, Study
from sidelong.study.state import requests
from sidelong.study.state.desk import StudyDesk
from sidelong.study.state.jobs import Job, JobKind, JobRequest
from sidelong.study.state.offers import offer_fetch, offer_run
from sidelong.study.state.reader import StudyReader
from sidelong.study.state.snapshot import PersonSnapshot
from sidelong.study.state.steps import Action, current_report, current_session
from sidelong.study.views.advice_bar import AdviceBar
from sidelong.study.views.editor import FileForm, open_in_system
from sidelong.study.views.form import FormPage
from sidelong.study.views.guards import DoubleClickGuard, KeyGuard
from sidelong.study.views.people import PeopleCard, VisitCard
from sidelong.study.views.person_forms import AnswersForm, ImpedancesForm, StartForm
from sidelong.study.views.results import ResultsCard
from sidelong.study.views.study_forms import ExportForm, SetUpForm
from sidelong.study.views.widgets import action_button

_SIZE_PX = (1320, 800)
_HAS_KEYBOARD = "This window has the keyboard. Click on the stimulus window to give it back."
_EDIT_THE_RIG = (
    "Enter the screen's size, distance and refresh rate, and name the tracker and the trigger "
    "port. The numbers here are only examples."
)


class StudyWindow(QFrame):
    """It appears at the first `refresh` after the folders were read."""

    def __init__(self, reader: StudyReader) -> None:
        super().__init__()
        self.setObjectName("window")
        self.setWindowTitle(f"Sidelong: study {reader.folder.name}")
        self.setFocusPolicy(Qt.FocusPolicy.ClickFocus)
        self._desk, self._opened = StudyDesk(reader), False
        self._form: FormPage | None = None
        self._guard = KeyGuard(self, self._desk.blank_screen)
        self._badge, self._description = label("pill", "SIMULATED"), shrinkable(label("muted"))
        self._files = action_button("Study &files", self._offer_files)
        self._report = action_button("Study &report", self._report_on_study)
        self._export = action_button("&Export to BIDS", lambda: self._open(ExportForm(self._study)))
        header = QHBoxLayout()
        header.setSpacing(10)
        header.addWidget(label("title", "Sidelong"))
        header.addWidget(self._badge, 0, Qt.AlignmentFlag.AlignVCenter)
        header.addWidget(self._description, 1)
        for each in (self._files, self._report, self._export):
            header.addWidget(each)
        self._bar = AdviceBar(self._edit, self._desk.dismiss)
        self._people = PeopleCard(partial(self._act, Action.ADD))
        self._people.chosen.connect(self._desk.choose)
        self._visit = VisitCard(self._act, self._add_note)
        self._results = ResultsCard(self._fetch, self._open_product)
        self._home = QWidget()
        body = QHBoxLayout(self._home)
        body.setContentsMargins(0, 0, 0, 0)
        body.setSpacing(10)
        for card, share, least_px in (
            (self._people, 2, 220),
            (self._visit, 4, 380),
            (self._results, 5, 300),
        ):
            card.setMinimumWidth(least_px)
            body.addWidget(card, share)
        self._page = QVBoxLayout(self)
        self._page.setContentsMargins(14, 10, 14, 14)
        self._page.setSpacing(10)
        self._page.addLayout(header)
        self._page.addWidget(self._bar)
        self._page.addWidget(self._home, 1)
        self._clicks = DoubleClickGuard()
        self._clicks.watch(self)
        room = (
            QApplication.screenAt(QCursor.pos()) or QApplication.screens()[0]
        ).availableGeometry()
        self.resize(min(_SIZE_PX[0], room.width() - 40), min(_SIZE_PX[1], room.height() - 60))
        self.move(room.center().x() - self.width() // 2, room.top() + 20)

    @property
    def _study(self) -> Study:
        return self._desk.snapshot.study

    def complain(self, text: str) -> None:
        """Show an error that belongs to no form or job."""
        self._desk.complaint = text
        if not self._opened:
            self._appear()
        self._bar.refresh(self._desk.advice)
        self._bar.show()

    def refresh(self) -> None:
        desk = self._desk
        for job in desk.update():
            self._follow_up(job)
        if not desk.is_ready:
            return
        self._guard.switch(desk.snapshot.shows_stimuli)
        if not desk.snapshot.is_set_up and not self._form and not desk.is_waiting:
            self._open(SetUpForm(self._study.folder))
        elif (
            desk.snapshot.is_set_up and isinstance(self._form, SetUpForm) and self._form.isEnabled()
        ):
            self._close(None)  # another window has set it up
        self._draw()
        if not self._opened:
            self._appear()

    def _follow_up(self, job: Job) -> None:
        """Show what a job has made, now that it has ended."""
        desk, request, results = self._desk, job.request, self._results
        if job.problem:
            results.tabs.setCurrentWidget(results.activity)
        elif request.kind.records and request.participant == desk.chosen:
            results.quality.refresh(desk.snapshot, desk.entry)
            results.quality.choose_latest(request.kind)
            results.tabs.setCurrentWidget(results.quality)
        elif request.kind == JobKind.REPORT and job.succeeded and job.folder in desk.own_jobs:
            self._open_product(self._study.folder / (request.product or ""))

    def _draw(self) -> None:
        desk, snapshot, advice = self._desk, self._desk.snapshot, self._desk.advice
        self._badge.setVisible(snapshot.files.simulated)
        parts = snapshot.study.folder.name, snapshot.files.description
        self._description.setText(" · ".join(filter(None, parts)))
        if desk.snapshot.being_run and self.isActiveWindow() and advice.level == "busy":
            advice = replace(advice, detail=f"{advice.detail} {_HAS_KEYBOARD}")
        self._bar.refresh(advice)
        self._bar.setVisible(not self._form or bool(desk.complaint) or snapshot.shows_stimuli)
        has_trials = any(entry and entry.last_trial for entry in snapshot.people.values())
        self._files.setEnabled(not desk.snapshot.shows_stimuli)
        for each in (self._report, self._export):
            each.setEnabled(has_trials and not snapshot.busy and not desk.is_waiting)
        for each in (self._files, self._report, self._export):
            each.setVisible(not self._form)
        if self._form:
            self._form.fit()
            return
        self._people.refresh(snapshot, desk.chosen, desk.action)
        self._visit.refresh(snapshot, desk.entry, desk.steps, desk.action)
        self._results.quality.refresh(snapshot, desk.entry)
        self._results.activity.refresh(snapshot)

    def _appear(self) -> None:
        self._opened = True
        if self._desk.snapshot.jobs and (self._desk.snapshot.busy or self._desk.advice.dismissible):
            self._results.tabs.setCurrentWidget(self._results.activity)
        self.show()
        if not self._form:
            self.setFocus()

    def focusNextPrevChild(self, forwards: bool) -> bool:
        """The first Tab goes to the next step."""
        buttons = {**self._visit.buttons, Action.ADD: self._people.add}
        if self.hasFocus() and not self._form and (action := self._desk.action):
            buttons[action].setFocus(Qt.FocusReason.TabFocusReason)
            return True
        return super().focusNextPrevChild(forwards)

    def _act(self, action: Action) -> None:
        study, entry = self._study, self._desk.entry
        person = entry.person if entry else None
        match action, entry:
            case Action.ADD | Action.ANSWER, _:
                self._open(AnswersForm(study, person if action == Action.ANSWER else None))
            case Action.CHECK, _:
                self._start(
                    requests.check_rig(study, current_session(study, person) if person else 1)
                )
            case Action.CAP, _:
                self._start(requests.watch_cap(study, person.id if person else ""))
            case Action.IMPEDANCES, PersonSnapshot(person):
                self._open(ImpedancesForm(study, person))
            case Action.REPORT, PersonSnapshot(person) as known:
                if report := current_report(self._desk.snapshot, known):
                    self._open_product(report)
                else:
                    self._start(requests.report(study, person))
            case _:
                self._open(StartForm(offer_run(self._desk.snapshot, person, action)))

    def _report_on_study(self) -> None:
        self._start(requests.report(self._study, None))

    def _fetch(self, number: int) -> None:
        if entry := self._desk.entry:
            self._open(StartForm(offer_fetch(self._study, entry.person, number)))

    def _add_note(self, text: str) -> None:
        self._desk.add_note(text)
        self._visit.note.clear()
        self.setFocus()

    def _offer_files(self) -> None:
        files = self._desk.snapshot.files
        choices = {f"Edit {path.name}": partial(self._edit, path) for path in files.paths}
        for language in files.languages:
            text = f"Edit what the participant reads ({Path(language).stem})"
            choices[text] = partial(self._edit_words, language)
        choices["Open the study's folder"] = partial(open_in_system, self._study.folder)
        menu = QMenu(self)
        menu.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
        for text, act in choices.items():
            item = QAction(text.replace("&", "&&"), menu)
            item.triggered.connect(lambda _, act=act: act())
            menu.addAction(item)
        menu.popup(self._files.mapToGlobal(self._files.rect().bottomLeft()))

    def _edit(self, path: Path) -> None:
        problem = self._desk.snapshot.files.problem
        if problem and problem.path == path:
            self._open(FileForm(path, problem.text, problem.line))
        else:
            self._open(FileForm(path))

    def _edit_words(self, language: str) -> None:
        self._edit(write_language(self._study.folder, language))

    def _open_product(self, path: Path) -> None:
        if self._desk.snapshot.shows_stimuli:  # a browser would take the keyboard
            return
        if path.is_dir():
            open_in_system(path)
        else:  # some browsers are only left once they are closed
            threading.Thread(target=self._browse, args=(path,), daemon=True).start()

    def _browse(self, path: Path) -> None:
        if not (path.is_file() and webbrowser.open(path.as_uri())):
            self._desk.complaint = f"No browser could open {path}. Open it by hand."

    def _start(self, request: JobRequest) -> None:
        self._desk.start(request)
        self._results.tabs.setCurrentWidget(self._results.activity)
        self.setFocus()
        self.refresh()

    def _open(self, form: FormPage) -> None:
        self._form = form
        form.closed.connect(self._close)
        self._clicks.watch(form)
        self._home.hide()
        self._page.addWidget(form, 1)
        form.show()
        self._draw()
        form.take_focus()

    def _close(self, result: object) -> None:
        """Leave the form, and act on what it gave."""
        if form := self._form:
            self.setFocus()
            form.hide()
            form.deleteLater()
        self._form = None
        self._home.show()
        self._desk.read_again()
        match result:
            case JobRequest():
                self._start(result)
            case Person():
                self._desk.choose(result.id)
            case Path() if result.is_file():
                self._open(FileForm(result, _EDIT_THE_RIG))
        self._draw()
