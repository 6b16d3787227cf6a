"""What `listen` refuses before it starts a process."""

import pytest

from sidelong.realtime.listening import listen
from sidelong.session.errors import InputError

STIMULI = "[stimuli.a]\nhz = 13\n[stimuli.b]\nhz = 17\n"
MARKERS = "[markers]\nstream = 'S'\nstart = 'go'\nstop = 'stop'\n"


@pytest.mark.parametrize(
    ("markers", "options", "words"),
    [
        ("", {}, "where its markers come from"),
        (MARKERS, {"overrides": ["stop="]}, "when a trial ends"),
        (MARKERS, {"overrides": ["markers.start=("]}, "not a regular expression"),
        (MARKERS, {"overrides": ["refresh_hz=60"]}, "no setting 'refresh_hz'"),
        (MARKERS, {"rig": "simulated"}, "cannot see another program"),
        (MARKERS, {"rig": "nowhere.toml"}, "does not exist"),
        (MARKERS, {"train": ["nowhere"]}, "not a session folder"),
        (MARKERS, {"resume": True}, "not a session folder"),
        (MARKERS, {"trials": 0}, "1 or more"),
    ],
)
def test_bad_input_is_refused_and_leaves_no_folder(markers, options, words, tmp_path):
    (design := tmp_path / "design.toml").write_text(STIMULI + markers, encoding="utf-8")
    with pytest.raises(InputError, match=words):
        listen(design, "p", tmp_path / "session", headless=True, **options)
    assert not (tmp_path / "session").exists()
