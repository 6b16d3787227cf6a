"""The forms about the study as a whole: setting it up, and exporting it."""

from functools import partial
from pathlib import Path

from PyQt6.QtWidgets import (
    QCheckBox,
    QFileDialog,
    QHBoxLayout,
    QLineEdit,
    QSpinBox,
    QWidget,
)

from sidelong.experiment.catalogue import protocol_names
from sidelong.experiment.languages.files import language_names
from sidelong.experiment.setup import resolve
from sidelong.experiment.tasks import DEFAULT_PROTOCOL
from sidelong.library.study_setup import create_study
from sidelong.session.config.rig import load_rig
from sidelong.session.errors import InputError
from sidelong.session.files import require_new
from sidelong.session.study import STANDARD_FIELDS, Study
from sidelong.study.state import requests
from sidelong.study.state.jobs import dated_path
from sidelong.study.views.form import FormPage, Work
from sidelong.study.views.widgets import (
    DropDown,
    PathField,
    RadioRow,
    choose_file,
)

_OWN_FILE, _TEMPLATE, _SIMULATED = "a file of ours", "a template to edit", "simulated"
_OWN_LANGUAGE, _LANGUAGES = "as in the protocol", {"en": "English", "de": "German"}
_UNTICKED_FIELDS = ("sex",)


def _number_field(lowest: int, highest: int, suffix: str = "") -> QSpinBox:
    field = QSpinBox()
    field.setRange(lowest, highest)
    field.setSuffix(suffix)
    field.setFixedSize(120, 30)
    return field


class SetUpForm(FormPage):
    """Makes a study of a new folder. It gives the file to edit next, or else the folder."""

    def __init__(self, folder: Path) -> None:
        introduction = f"The study will be in {folder}. You can change all of this later."
        super().__init__("Set up a study", introduction, "Create the study")
        self._folder = folder
        self.cancel.hide()
        names = protocol_names()
        self._protocol = self.add("Protocol", DropDown("", [*names, _OWN_FILE]))
        self._protocol.setCurrentText(DEFAULT_PROTOCOL)
        self._protocol_file = self.add("Protocol file", self._file_field("Choose the protocol"))
        self._sessions = self.add("Sessions each", _number_field(1, 99))
        self._languages = {_OWN_LANGUAGE: ""}
        self._languages |= {_LANGUAGES.get(name, name): name for name in language_names(folder)}
        self._language = self.add("Language", RadioRow(self._languages, _OWN_LANGUAGE))
        self.hint("Of all that the participant reads. The built-in protocols are in English.")
        self._rig = self.add("Rig", RadioRow([_SIMULATED, _OWN_FILE, _TEMPLATE], _SIMULATED))
        self._rig_file = self.add("Rig file", self._file_field("Choose the rig"))
        self.hint("The screen, amplifier and tracker. The simulated rig needs no devices.")
        self._asked = {name: QCheckBox(name.replace("_", " ")) for name in STANDARD_FIELDS}
        boxes = QWidget()
        row = QHBoxLayout(boxes)
        row.setContentsMargins(0, 5, 0, 5)
        row.setSpacing(20)
        for name, box in self._asked.items():
            box.setChecked(name not in _UNTICKED_FIELDS)
            row.addWidget(box)
        row.addStretch()
        self.add("Ask for", boxes)
        self._carry = QCheckBox("It learns from the participant's earlier sessions")
        self.add("Decoder", self._carry).setMinimumHeight(30)
        self._protocol.currentTextChanged.connect(self._show_file_fields)
        self._rig.changed.connect(self._show_file_fields)
        self._show_file_fields()

    def _file_field(self, title: str) -> PathField:
        start, kinds = self._folder if self._folder.exists() else Path.cwd(), "TOML (*.toml);;"
        return PathField(start, lambda parent: choose_file(parent, title, start, kinds))

    def _show_file_fields(self) -> None:
        self.rows.setRowVisible(self._protocol_file, self._protocol.currentText() == _OWN_FILE)
        self.rows.setRowVisible(self._rig_file, self._rig.chosen == _OWN_FILE)

    def prepare(self) -> Work:
        protocol = self._protocol.currentText()
        if protocol == _OWN_FILE:
            protocol = self._chosen_file(self._protocol_file, "protocol")
        rig = None if self._rig.chosen == _TEMPLATE else self._rig.chosen
        if rig == _OWN_FILE:
            rig = self._chosen_file(self._rig_file, "rig")
        protocols = [protocol] * self._sessions.value()
        asked = [name for name, box in self._asked.items() if box.isChecked()]
        settings = {"ask": asked, "carry_decoder": self._carry.isChecked()}
        language = self._languages[self._language.chosen]

        def create() -> Path:
            if rig:  # while a wrong file can still be exchanged for another
                load_rig(rig)
                resolve(protocol, rig)
            study = create_study(self._folder, protocols, rig, settings, language)
            return study.folder if rig else Path(study.rig)

        return create

    @staticmethod
    def _chosen_file(field: PathField, what: str) -> str:
        if not (path := field.path):
            raise InputError(f"Choose the {what} file.")
        if not path.is_file():
            raise InputError(f"There is no file {path}. Choose the {what} file again.")
        return str(path)


class ExportForm(FormPage):
    """Gives the request for an export."""

    def __init__(self, study: Study) -> None:
        introduction = "All sessions are written as a BIDS dataset, with answers and impedances."
        super().__init__("Export to BIDS", introduction, "Export")
        self._study = study
        self._folder = self.add("New folder", PathField(study.folder, self._choose_parent))
        self._folder.line.setText(str(dated_path(study.folder / requests.EXPORTS_FOLDER, "bids")))
        self._title = self.add("Title", QLineEdit(study.folder.name))
        self._shift = self.add("Move dates back", _number_field(0, 100_000, " days"))
        self.hint("The date of a visit can identify a person.")
        self._notes = self.add("Notes", QCheckBox("Include the notes"))
        self._notes.setMinimumHeight(30)
        self._notes.setChecked(True)
        self.hint("Before you share the dataset, check that they name nobody.")

    def _choose_parent(self, parent: QWidget) -> Path | None:
        name = QFileDialog.getExistingDirectory(parent, "Export into", str(self._study.folder))
        return dated_path(Path(name), "bids") if name else None

    def prepare(self) -> Work:
        if not (folder := self._folder.path):
            raise InputError("Give a new folder for the dataset.")
        require_new(folder)
        options = self._title.text().strip(), self._shift.value(), self._notes.isChecked()
        return partial(requests.export, self._study, folder, *options)
