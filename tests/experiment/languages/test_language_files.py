"""A lab's language file, from the disk to the participant's screen."""

import json
import re

import pytest
from watched_run import WatchedRun, at, pages

from sidelong.experiment.languages import Words, shipped_texts
from sidelong.experiment.languages.files import language_names, write_language
from sidelong.experiment.setup import describe, require_showable, resolve
from sidelong.experiment.templates import write_templates
from sidelong.hardware.display import fonts
from sidelong.realtime.resume import resumed_info
from sidelong.session.errors import InputError
from sidelong.session.storage.folder import read_info

ENGLISH, GERMAN = shipped_texts("en"), shipped_texts("de")
DESIGN = """
task = "flicker"
duration_s = 0.5
max_trials = 2
stimuli.Face = { at_deg = [-5, 0], hz = 12 }
stimuli.house = { at_deg = [5, 0], hz = 20 }
"""


@pytest.fixture
def lab(tmp_path):
    """Save a protocol, and a language file beside it. Return the protocol's path."""

    def save(text, language="fr", file="fr.toml", encoding="utf-8"):
        (tmp_path / file).parent.mkdir(exist_ok=True)
        (tmp_path / file).write_bytes(text.encode(encoding))
        path = tmp_path / "protocol.toml"
        path.write_text(f"language = '{language}'{DESIGN}", encoding="utf-8")
        return path

    return save


def words_of(protocol, *overrides):
    return Words(resolve(protocol, "simulated", overrides)[0])


@pytest.mark.windows
@pytest.mark.parametrize(
    ("language", "file", "encoding", "text"),
    [
        ("fr", "fr.toml", "utf-8-sig", '[Runner]\r\nThanks = "Voilà !"\r\n'),
        ("FR", "languages/fr.toml", "utf-16", '[runner]\nthanks = """\nVoilà !\n"""'),
        ("texts\\mine.toml", "texts/mine.toml", "utf-8", "runner.thanks = “Voilà !”"),
        ("de", "de.toml", "cp1252", 'runner.thanks = "Voilà !"'),
    ],
)
def test_a_file_is_found_and_read_as_people_save_it(lab, language, file, encoding, text):
    assert words_of(lab(text, language, file, encoding))("runner.thanks") == "Voilà !"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('runner.thank = "x"', r"fr.toml: There is no text 'runner.thank'. .* 'runner.thanks'"),
        ('breaks.thanks = "x"', "Did you mean 'runner.thanks'"),
        ('keys.spacebar = "x"', "Did you mean 'keys.space'"),
        ('stimuli.fase = "x"', "Did you mean 'face'"),
        ('runner.go_on = "{kye}"', r"runner.go_on cannot have {kye}. Did you mean '{key}'"),
        ('runner.thanks = "{key}"', "It has no fields"),
        ('runner.go_on = "{key.__class__}"', r"has {key.__class__}, which is no field"),
        ('runner.go_on = "{key:>999999999}"', "which is no field"),
        ('runner.go_on = "{key"', "has {, which is no field"),
        ('runner.go_on = "｛key｝"', "which is no field"),
        ('runner.thanks = "a\\b"', "which is no letter"),
        ('keys.left = " "', "keys.left is empty"),
        ("runner.thanks = 3", "runner.thanks is not text"),
        ('[runner]\nbased_on = "de"', r"Put based_on above the first \[table\]"),
        ('based_on = "fr"', "Use en or de"),
        ("version = 2", "reads version 1"),
        (f'flicker.fixate = "{"Much too long. " * 260}"', "only with letters of"),
    ],
    ids=lambda value: ascii(value[:30]),
)
def test_a_slip_is_refused_before_the_session(lab, text, message):
    with pytest.raises(InputError, match=message):
        words_of(lab(text))


def test_a_file_whose_letters_would_be_guessed_or_that_is_not_clear_is_refused(lab, tmp_path):
    with pytest.raises(InputError, match="Save it as UTF-8"):
        words_of(lab('runner.thanks = "Sağ olun"', encoding="cp1254"))
    with pytest.raises(InputError, match="Keep one"):
        words_of(lab("", file="languages/fr.toml"))
    with pytest.raises(InputError, match=r"no language 'frr'\. Did you mean 'fr'"):
        words_of(lab(""), "language=frr")


def test_values_and_doubled_braces_stay_text(lab):
    words = words_of(lab('runner.go_on = "{{{key}}} 100% \\\\1"\nstimuli.FACE = "le visage"'))
    assert words("runner.go_on", key="{key}\\1") == "{{key}\\1} 100% \\1"
    assert [words.stimulus(name) for name in ("Face", "house")] == ["le visage", "house"]


def test_what_a_file_lacks_comes_from_its_base_or_is_named(lab):
    changed = 'runner.thanks = "Merci"'
    for words in (
        words_of(lab(f'based_on = "de"\n{changed}')),
        words_of(lab(changed, "de", "de.toml")),
    ):
        assert words.texts == GERMAN | {"runner.thanks": "Merci"} and not words.warnings()
    info = describe(*resolve(lab(changed), "simulated"), "1")
    gaps = set(info.protocol["language_gaps"])
    assert {"runner.go_on", "flicker.fixate", "keys.space"} <= gaps
    assert not {"runner.thanks", "gain.fixate", "keys.pageup"} & gaps
    assert any(
        re.search("fr lacks .* shown in English: keys.space", each) for each in info.warnings
    )


def test_the_files_that_are_written_to_edit_are_used_and_never_overwritten(tmp_path):
    write_templates(tmp_path)
    path = write_language(tmp_path, "de")
    text = path.read_text(encoding="utf-8")
    assert "translated by a language model" in text
    path.write_text(text.replace("LEERTASTE", "GRÜNE TASTE"), encoding="utf-8")
    assert write_language(tmp_path, "de") == path
    words = words_of(tmp_path / "flicker.toml", "language=de")
    assert words.texts == GERMAN | {"keys.space": "GRÜNE TASTE"}
    write_language(tmp_path / "study", "en").rename(tmp_path / "languages" / "fr.toml")
    assert language_names(tmp_path) == ["en", "de", "fr"]
    assert not words_of(tmp_path / "flicker.toml", "language=fr").warnings()


def test_a_session_resumes_with_its_texts_when_the_file_is_gone(lab, tmp_path):
    protocol = lab('runner.thanks = "Merci"')
    session = WatchedRun(tmp_path / "s", "instructions=true", protocol=protocol)
    assert not session.play(at(1, 5, lambda it: it.tell("stop"))).finished
    (tmp_path / "fr.toml").unlink()
    given = describe(*resolve(protocol, "simulated", resume=True), "01")
    session.info, _ = resumed_info(read_info(session.folder), given)
    require_showable(session.info)
    assert pages(session.play())[-1] == "Merci"


def test_characters_that_no_font_has_are_refused_wherever_they_are(lab, monkeypatch):
    monkeypatch.setattr(fonts, "_installed", dict)
    monkeypatch.setattr(fonts, "_best_for", fonts._best_for.__wrapped__)
    with pytest.raises(InputError, match=r"runner.thanks .* '谢' \(U\+8C22.*display.font"):
        words_of(lab('runner.thanks = "谢谢"'))
    levels = ", ".join(f"l{n} = {{ say = '{'ก' if n == 29 else 'a'}' }}" for n in range(30))
    (protocol := lab("")).write_text(f"{DESIGN}design.conditions.cue = {{ {levels} }}", "utf-8")
    with pytest.raises(InputError, match="THAI CHARACTER KO KAI"):
        words_of(protocol, "max_trials=60", "protocol.seed=1")


OWN_TASK = """
from sidelong.experiment.tasks.flicker.task import Flicker

class Greeting(Flicker):
    default_texts = {"greeting.hello": "Hello, {name}."}

    def instructions(self, block, first):
        yield self.words("greeting.hello", name=self.words.stimulus("house"))
"""


def test_a_labs_own_task_has_its_texts_in_the_same_file(lab, tmp_path, monkeypatch):
    (tmp_path / "greeting_task.py").write_text(OWN_TASK, encoding="utf-8")
    (folder := tmp_path / "greeting-1.dist-info").mkdir()
    (folder / "METADATA").write_text("Name: greeting\nVersion: 1\n", encoding="utf-8")
    (folder / "entry_points.txt").write_text(
        "[sidelong.tasks]\ngreeting = greeting_task:Greeting", encoding="utf-8"
    )
    monkeypatch.syspath_prepend(tmp_path)
    built_in = lab('greeting.hello = "Salut, {name}."\nstimuli.house = "maison"')
    own = tmp_path / "own.toml"
    own.write_text(f"language = 'fr'{DESIGN.replace('flicker', 'greeting')}", encoding="utf-8")
    session = WatchedRun(tmp_path / "s", "instructions=true", protocol=own).play()
    assert pages(session)[0].startswith("Salut, maison.")
    stored = json.loads((session.folder / "session.json").read_text(encoding="utf-8"))
    assert stored["protocol"]["language_texts"]["greeting.hello"] == "Salut, {name}."
    assert "greeting.hello" not in words_of(built_in).texts
    assert "English: greeting.hello." in words_of(own, "language=de").warnings()[0]
