"""The study window: its forms and keys off the screen, and a whole day with real clicks."""

import json
import os
import shutil
import sys

import psutil
import pytest
from PyQt6.QtCore import QPoint, Qt
from PyQt6.QtTest import QTest
from PyQt6.QtWidgets import QAbstractButton, QApplication, QWidget
from study_window import StudyOnScreen, describe
from waiting import until

from sidelong.realtime.dashboard.views import theme
from sidelong.session.storage.reader import Session
from sidelong.study.state.jobs import read_jobs
from sidelong.study.state.reader import StudyReader
from sidelong.study.views.guards import KeyGuard
from sidelong.study.views.window import StudyWindow

SCREENED = {"age": "24", "photosensitivity": "no"}


class OffScreen:
    def __init__(self, folder):
        self.reader = StudyReader(folder)
        self.window = StudyWindow(self.reader)
        self.shows("Sidelong")

    def shows(self, text):
        def shown():
            self.reader.read()
            self.window.refresh()
            QApplication.processEvents()
            return text in "\n".join(each["text"] for each in describe(self.window)["widgets"])

        until(shown, 30)

    def __getitem__(self, name):
        for widget in self.window.findChildren(QWidget):
            text = widget.text().replace("&", "") if isinstance(widget, QAbstractButton) else ""
            if widget.isVisible() and name == (widget.accessibleName() or text):
                return widget
        raise KeyError(name)


@pytest.fixture(scope="module")
def application():
    application = QApplication.instance() or QApplication(["tests"])
    theme.apply(application)
    return application


@pytest.fixture
def page(application, study):
    study.enter("01", answers=SCREENED)
    page = OffScreen(study.folder)
    yield page
    page.shows("Sidelong")  # which ends any guard of the keys
    page.window.close()


@pytest.mark.windows
def test_an_id_that_is_taken_overwrites_nobody(study, page):
    page["Add a participant"].click()
    assert page["Id"].text() == "02"
    page["Age"].setText("31")
    for typed, said in (("01", "The study has 01 already"), ("01_S2", "another session of '01'")):
        page["Id"].setText(typed)
        page["Add"].click()
        page.shows(said)
    page["Id"].setText("02")
    page["Add"].click()
    page.shows("Next: answer the questions about participant 02.")
    assert [person.record.answers["age"] for person in study.people()] == [24, 31]


def test_half_a_note_stays_with_its_participant(study, page):
    study.enter("02", answers=SCREENED)
    page.shows("02 waiting")
    page["New note"].setText("<b>Glasses</b> & lenses")
    for key, name, draft in ((Qt.Key.Key_Down, "02", ""), (Qt.Key.Key_Up, "01", "<b>Gl")):
        QTest.keyClick(page["Participants"], key)
        page.shows(f"Participant {name}")
        assert page["New note"].text()[:5] == draft
    QTest.keyClick(page["New note"], Qt.Key.Key_Return)
    page.shows("Note\n<b>Glasses</b> & lenses")
    assert [person.record.notes for person in study.people()] == [("<b>Glasses</b> & lenses",), ()]


def test_a_file_is_mended_in_the_window_but_never_over_another_edit(study, page):
    path = study.folder / "protocol.toml"
    path.write_text('task = "flicke"', encoding="utf-8")
    page.shows("protocol.toml needs mending")
    page["Edit the file"].click()
    page["protocol.toml"].selectAll()
    page["protocol.toml"].insertPlainText('task = "tagging"')
    path.write_text('task = "other"', encoding="utf-8")
    page["Save"].click()
    page.shows("Another program has changed protocol.toml")
    path.write_text('task = "flicke"', encoding="utf-8")
    page["Save"].click()
    page.shows("tagging · 2 sessions each")


def test_a_faulty_line_is_found_and_a_stray_escape_loses_no_edit(study, page):
    path = study.folder / "protocol.toml"
    path.write_text('# blocks = 9\ntask = "tagging"\nblocks = two\n', encoding="utf-8")
    page.shows("protocol.toml needs mending")
    page["Edit the file"].click()
    text = page["protocol.toml"]
    assert text.textCursor().block().text() == "blocks = two"
    for sought, lines in (("blocks", [0, 2, 0]), ("two", [2])):
        page["Find"].clear()
        page["Find"].setFocus()
        QTest.keyClicks(page["Find"], sought)
        for line in lines:
            assert text.textCursor().blockNumber() == line
            QTest.keyClick(page["Find"], Qt.Key.Key_Return)
    QTest.keyClicks(text, "2")
    QTest.keyClick(text, Qt.Key.Key_Escape)
    page.shows("Your changes are not saved")
    QTest.keyClick(text, Qt.Key.Key_S, Qt.KeyboardModifier.ControlModifier)
    page.shows("tagging · 2 sessions each")
    assert path.read_text(encoding="utf-8").endswith("blocks = 2\n")


def test_a_damaged_record_is_mended_in_the_window(study, page):
    path = study.folder / "sub-01" / "participant.json"
    path.write_bytes(path.read_bytes().rstrip().removesuffix(b"}"))
    page.shows("01 damaged")
    page["Edit the file"].click()
    page["participant.json"].appendPlainText("}")
    page["Save"].click()
    page.shows("age 24 years")


def test_the_second_half_of_a_double_click_acknowledges_no_warning(page):
    page["Practise"].click()
    page.shows("can provoke seizures")
    box, left = page["I have asked everyone who can see the screen"], Qt.MouseButton.LeftButton
    QTest.mouseDClick(box, left, pos=QPoint(5, box.height() // 2))  # which sends no first press
    QTest.mouseRelease(box, left, pos=QPoint(5, box.height() // 2))
    assert not box.isChecked()
    QTest.mouseClick(box, left, pos=QPoint(5, box.height() // 2))
    assert box.isChecked()


@pytest.mark.windows
def test_keys_press_nothing_while_a_task_runs_or_just_after(study, page):
    def press():
        for key in (Qt.Key.Key_Space, Qt.Key.Key_Return):
            QTest.keyClick(page.window.focusWidget(), key)

    page["Start session 1"].click()
    person = study.person("01")
    with study.running(person, person.session_folder(1)):
        page.shows("Participant 01 is being run")
        page["I have asked everyone who can see the screen"].setFocus()
        press()
        assert not page["I have asked everyone who can see the screen"].isChecked()
        assert page.window.windowHandle().flags() & Qt.WindowType.WindowDoesNotAcceptFocus
    page["Cancel"].click()
    page.shows("Next: check the rig")
    press()
    assert page["Check the rig"].isVisible() and not read_jobs(study.folder)
    assert not page.window.windowHandle().flags() & Qt.WindowType.WindowDoesNotAcceptFocus


def test_escape_alone_passes_the_guard(application):
    window, escapes = QWidget(), []
    guard = KeyGuard(window, lambda: escapes.append(guard.is_on))
    for on in (True, False):
        guard.switch(on)
        for key in (Qt.Key.Key_Space, Qt.Key.Key_Escape):
            QTest.keyClick(window, key)
    assert escapes == [True]


def test_every_page_fits_a_small_screen_and_names_its_controls(page):
    for button in ("", "Add a participant", "Enter impedances", "Start session 1"):
        if button:
            page[button].click()
        page.shows("Sidelong")
        least = page.window.minimumSizeHint()
        assert least.width() <= 1024 and least.height() <= 560
        assert all(each["name"] for each in describe(page.window)["widgets"] if each["usable"])
        if button:
            page["Cancel"].click()
            page.shows("Next:")


def test_a_computer_where_qt_cannot_start_is_told_so(sidelong, tmp_path):
    result = sidelong("study", tmp_path, status=2, env=os.environ | {"QT_QPA_PLATFORM": "none"})
    assert result.stderr.startswith("sidelong: No window: Qt cannot start")


PROTOCOL = """\
task = "flicker"
max_trials = 2
instructions = false
seed = 5
stimuli.left = { at_deg = [-5, 0], hz = 13 }
stimuli.right = { at_deg = [5, 0], hz = 17 }
gaze.pause_after = 1000
"""
RIG = """\
display.kind = "simulated"
eeg.kind = "simulated"
tracker.kind = "none"
triggers.kind = "simulated"
simulation.busy_computer = true
"""


@pytest.mark.realtime
@pytest.mark.skipif(sys.platform != "linux" or not shutil.which("xdotool"), reason="needs xdotool")
def test_from_an_empty_folder_to_a_report_with_the_window_killed_on_the_way(xvfb, tmp_path):
    folder, opened = tmp_path / "new study", tmp_path / "opened.txt"
    (tmp_path / "ours.toml").write_text(PROTOCOL, encoding="utf-8")
    (tmp_path / "lab.toml").write_text(RIG, encoding="utf-8")
    (tmp_path / "browser").write_text(f'#!/bin/sh\necho "$1" > {opened}\n', encoding="utf-8")
    (tmp_path / "browser").chmod(0o755)
    try:
        with StudyOnScreen(folder, xvfb, tmp_path) as first:
            first.shows("Set up a study")
            first.keys("End")
            first.fill("Protocol file", str(tmp_path / "ours.toml"))
            first.click("Rig: a file of ours")
            first.fill("Rig file", str(tmp_path / "lab.toml"))
            first.click("Create the study")
            until(lambda: first.find("Add a participant"))
            first.shows("Next: add the first participant.")
            first.keys("Tab", "space")
            first.fill("Age", "24")
            first.keys("Tab", "space", "Tab", "Tab", "space", "Return")
            first.click("Enter impedances")
            first.fill("Impedances", "Oz 5, Pz 7.5")
            first.click("Save")
            first.shows("2 electrodes, up to 7.5 kΩ")
            first.click("Start session 1")
            first.shows("can provoke seizures")
            assert not first.find("Start")
            first.click("I have asked everyone who can see the screen")
            first.click("Start")
            first.shows("01 running")

        with StudyOnScreen(folder, xvfb, tmp_path, BROWSER=str(tmp_path / "browser")) as second:
            second.shows("Session 1 of participant 01 is finished, with 2 trials.", 200)
            second.shows("64 channels at 1000 Hz")
            second.fill("New note", "Went well")
            second.keys("Return")
            second.shows("Session 1\nWent well")
            second.click("Make the report")
            until(lambda: opened.exists() and opened.read_bytes(), 200)
            second.shows("01 done 1 of 1")

            (folder / "logs").rename(folder / "old logs")
            (folder / "logs").touch()
            second.shows("Not checked today")
            second.click("Check the rig")  # its exception must not end the window
            second.shows("Cannot write in")
    finally:
        for job in read_jobs(folder):
            if job.running:
                launcher = psutil.Process(json.loads((job.folder / "job.json").read_bytes())["pid"])
                for process in (*launcher.children(recursive=True), launcher):
                    process.kill()

    (report,) = folder.glob("reports/*_sub-01/report.html")
    assert opened.read_text(encoding="utf-8").strip() == report.as_uri()
    assert Session(folder / "sub-01" / "ses-01").finished
    record = json.loads((folder / "sub-01" / "participant.json").read_bytes())
    assert record["answers"] == {"age": 24, "handedness": "right", "photosensitivity": "no"}
    assert record["sessions"]["1"]["impedances_kohm"] == {"Oz": 5, "Pz": 7.5}
