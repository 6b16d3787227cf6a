"""The forms about one participant: their answers, their impedances, and starting a run."""

from collections.abc import Mapping
from functools import partial

from PyQt6.QtWidgets import QCheckBox, QLineEdit

from sidelong.library.questions import SEIZURE_WARNING
from sidelong.realtime.dashboard.views import theme
from sidelong.session.errors import InputError
from sidelong.session.study import Person, Study, StudyField
from sidelong.session.study.impedances import format_impedances, parse_impedances, read_impedances
from sidelong.study.state.offers import RunOffer
from sidelong.study.state.steps import current_session
from sidelong.study.views.form import FormPage, Work
from sidelong.study.views.widgets import (
    DropDown,
    RadioRow,
    action_button,
    choose_file,
    paragraph,
    text_area,
)

_NO_ANSWER = "no answer"


class AnswersForm(FormPage):
    """Adds a participant, or corrects the answers of one. It gives the `Person`."""

    def __init__(self, study: Study, person: Person | None) -> None:
        title = f"Answers of participant {person.id}" if person else "Add a participant"
        introduction = "Enter no names: they belong on the consent form, apart from the data."
        super().__init__(title, introduction, "Save" if person else "Add")
        self._study, self._person = study, person
        self._number = current_session(study, person) if person else 1
        if person is None:
            self._id = self.add("Id", QLineEdit(study.next_id()))
            self.hint("A participant keeps this id in all their sessions.")
        self._given = study.answers(person, self._number) if person else {}
        self._answers = {name: self._ask(name, f) for name, f in study.settings.asked.items()}

    def _ask(self, name: str, field: StudyField) -> QLineEdit | RadioRow:
        given = str(self._given.get(name, ""))
        question = field.question + f" (session {self._number})" * field.each_session
        if field.choices:
            choices = [*field.choices, *[_NO_ANSWER] * (not field.required)]
            return self.add(question, RadioRow(choices, given))
        line = self.add(question, QLineEdit(given))
        line.setPlaceholderText(field.allowed + ", or nothing" * (not field.required))
        return line

    def prepare(self) -> Work:
        typed = {}
        for name, widget in self._answers.items():
            text = widget.chosen if isinstance(widget, RadioRow) else widget.text()
            if text == _NO_ANSWER and text not in self._study.settings.asked[name].choices:
                typed[name] = ""
            elif text or isinstance(widget, QLineEdit):
                typed[name] = text
        # Only what was changed is stored, in case another window has changed something else.
        typed = {name: t for name, t in typed.items() if t != str(self._given.get(name, ""))}
        if self._person:
            return partial(self._study.enter, self._person.id, self._number, answers=typed)
        return partial(self._add, self._id.text(), typed)

    def _add(self, participant: str, answers: Mapping[str, str]) -> Person:
        if (person := self._study.person(participant)).id in self._study.ids():
            raise InputError(
                f"The study has {person.id} already. For their next session, cancel and choose "
                f"them in the list. For someone else, use {self._study.next_id()}."
            )
        return self._study.enter(person.id, answers=answers)


class ImpedancesForm(FormPage):
    """Stores the impedances of one session. It gives the `Person`."""

    def __init__(self, study: Study, person: Person) -> None:
        introduction = "Type or paste them, or import a BrainVision header or a table."
        super().__init__(f"Impedances of participant {person.id}", introduction, "Save")
        self._study, self._person = study, person
        current = current_session(study, person)
        self._numbers = sorted({current, *(session.number for session in person.sessions)})
        self._session = self.add("Belong to", DropDown("", [f"session {n}" for n in self._numbers]))
        self._text = self.add("Impedances", text_area(""))
        self._text.setPlaceholderText("Fp1 5, Fp2 7.5, Oz 12, Gnd 2")
        self.hint("Each electrode's name, and then its impedance in kΩ.")
        self.buttons.insertWidget(0, action_button("Import a file…", self._import))
        self._session.setCurrentIndex(self._numbers.index(current))
        self._session.currentIndexChanged.connect(self._show_stored)
        self._show_stored()
        self.focused = self._text

    @property
    def _number(self) -> int:
        return self._numbers[self._session.currentIndex()]

    def _show_stored(self) -> None:
        """What was typed or imported stays, so the session can be chosen afterwards."""
        if not ((document := self._text.document()) and document.isModified()):
            stored = self._person.record.session(self._number).impedances_kohm
            self._text.setPlainText(format_impedances(stored))

    def _import(self) -> None:
        if path := choose_file(self, "Import impedances", self._study.folder):
            try:
                text = format_impedances(read_impedances(path))
            except InputError as error:
                self.say(str(error))
            else:
                self.say("")
                self._text.selectAll()
                self._text.insertPlainText(text)

    def prepare(self) -> Work:
        impedances = parse_impedances(self._text.toPlainText())
        return partial(self._study.enter, self._person.id, self._number, impedances_kohm=impedances)


class StartForm(FormPage):
    """Has the seizure warning acknowledged, and then gives the request that was chosen."""

    def __init__(self, offer: RunOffer) -> None:
        title, introduction, choices = offer
        super().__init__(title, introduction, "Start")
        self._choices, self._choice = choices, RadioRow(choices, next(iter(choices)))
        if len(choices) > 1:
            self._choice.setAccessibleName("What to start")
            self.rows.addRow(self._choice)
        warning = paragraph("heading", SEIZURE_WARNING)
        warning.setStyleSheet(
            f"background: {theme.WARNING}; color: black; border-radius: 8px; padding: 12px;"
        )
        self.rows.addRow(warning)
        self._asked = QCheckBox("I have asked everyone who can see the screen")
        self.rows.addRow(self._asked)
        self.submit.setEnabled(False)
        self._asked.toggled.connect(self.submit.setEnabled)
        self.focused = self._asked

    def prepare(self) -> Work:
        request = self._choices[self._choice.chosen]
        return lambda: request
