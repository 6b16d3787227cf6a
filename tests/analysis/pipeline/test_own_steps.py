"""Steps that a user writes, with nothing of Sidelong but `Step` and `analyze`."""

import io
import re
from base64 import b64decode

import mne
import numpy as np
import pandas as pd
import pytest
from PIL import Image
from planted_shift import write_session

from sidelong import SidelongError, Step, analyze

RATE, ONSETS = 250, 20 + 5.0 * np.arange(12)
SIDES = np.tile(["left", "right"], 6)


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    """O1 has 10 Hz of 1 µV in left trials and of 2 µV in right ones; p1 has twice that.

    The first trial has an artifact 2.5 s after its onset.
    """
    folder, times_s = tmp_path_factory.mktemp("study"), np.arange(100 * RATE) / RATE
    table = pd.DataFrame({"onset": ONSETS, "attempt": np.arange(12) + 1, "side": SIDES})
    for scale in (1, 2):
        eeg = np.random.default_rng(scale).normal(0, 0.01, (2, len(times_s)))
        for onset, side in zip(ONSETS, SIDES, strict=True):
            during = (times_s >= onset) & (times_s < onset + 3)
            eeg[0] += scale * (1 + (side == "right")) * during * np.sin(2 * np.pi * 10 * times_s)
        eeg[1] += 100 * np.exp(-(((times_s - ONSETS[0] - 2.5) / 0.02) ** 2))
        name = f"p{scale - 1}"
        write_session(folder / name, eeg, ["O1", "O2"], RATE, table, participant=name)
    return folder


def run(study, *steps, **options):
    return analyze(study, ["reference=recorded"], steps=steps, **options)


def amplitude(participant):
    epochs = participant.mne_epochs(0.5, 1.5)
    assert isinstance(epochs, mne.BaseEpochs) and epochs.get_montage()
    assert epochs.drop_log[0] == ("over the peak-to-peak limit", *epochs.drop_log[0][1:])
    peaks_uv = np.sqrt(2) * epochs.get_data("O1", units="uV").std(axis=(1, 2))
    by_side = epochs.metadata.assign(uv=peaks_uv).groupby("side")["uv"].mean()
    return {"alpha_uv": by_side, "lost": len(participant.trials) - len(epochs)}


def test_its_measures_reach_the_table_and_the_report(study, tmp_path):
    report = run(study, Step("alpha10", "<Ten> hertz", amplitude), "quality").write(tmp_path)
    table = pd.read_csv(tmp_path / "measures.tsv", sep="\t")
    values = table.set_index(["measure", "participant", "condition"])["value"].sort_index()
    assert values["alpha_uv"].tolist() == pytest.approx([1.5, 3, 1, 2, 2, 4], rel=0.02)
    assert values["lost"].tolist() == [1, 1, 1]
    assert values["trials_kept"].tolist() == [11, 11, 11]
    section = report.read_text("utf-8").partition("<h2>&lt;Ten&gt; hertz</h2>")[2]
    assert "<td>lost</td><td>all</td><td></td><td>1</td><td>0</td><td>2</td>" in section


@pytest.mark.parametrize(
    ("returned", "rows"),
    [
        ({"a": 1, "b": np.nan}, [["a", "all", 1, "unitless"]]),
        ({"a": {("x", 2): np.float32(1)}}, [["a", "x/2", 1, "unitless"]]),
        (pd.DataFrame({"a": [1, None]}, ["x", "y"]), [["a", "x", 1, "unitless"]]),
        (pd.DataFrame({"measure": ["a"], "value": [1], "unit": ["ms"]}), [["a", "all", 1, "ms"]]),
    ],
)
def test_each_form_of_measures_is_understood(study, returned, rows):
    measures = run(study / "p0", Step("s", "S", lambda _: returned)).measures
    assert measures.drop(columns="participant").to_numpy().tolist() == rows


@pytest.mark.parametrize(
    "returned",
    [None, 1.0, {"a": "high"}, {"a": [1, 2]}, pd.DataFrame({"measure": "a", "value": [1, 2]})],
)
def test_anything_else_is_explained(study, returned):
    analysis = run(study / "p0", Step("s", "S", lambda _: returned))
    assert "one number for each measure and condition" in analysis.reasons["s"]["p0"]
    assert analysis.measures.empty


def test_it_is_never_cached_and_the_built_in_steps_still_are(study, tmp_path):
    outside = {"value": 1}
    step = Step("s", "S", lambda _: {"a": outside["value"]})
    assert run(study, "quality", step, cache=tmp_path).value("a", "all") == 1
    outside["value"] = 2
    again = run(study, "quality", step, cache=tmp_path)
    assert (again.value("a", "all"), again.cached) == (2, ["p0", "p1"])
    assert list(run(study, "quality", cache=tmp_path).results) == ["quality"]


def test_it_runs_in_other_processes_and_may_report_for_itself(study, tmp_path):
    from joblib.externals.loky import get_reusable_executor

    def report(group, section):
        section.measure("number_sum", "all", group.measures["value"].sum())

    step = Step("s", "S", lambda participant: {"number": 3 + int(participant.name[1])}, report)
    (file := tmp_path / "my steps.py").write_text(STEP_FILE, "utf-8")
    analysis = run(study, step, add_steps=[file], jobs=2)
    assert list(analysis.sections) == ["s", "a", "b"] and analysis.value("b", "all", "p1") == 12
    get_reusable_executor().shutdown()
    assert (analysis.value("number", "all", "p1"), analysis.value("number_sum", "all")) == (4, 7)


def test_names_that_would_replace_others_are_refused(study):
    with pytest.raises(SidelongError, match="same name"):
        run(study, "quality", Step("quality", "Mine", amplitude))
    with pytest.raises(SidelongError, match="both measure trials_kept"):
        run(study, "quality", Step("s", "S", lambda _: {"trials_kept": 0}))
    with pytest.raises(SidelongError, match="name and its title first"):
        Step("s", amplitude, print)


STEP_FILE = """
import dataclasses, sidelong

@dataclasses.dataclass
class Count:
    name: str
    def __call__(self, participant):
        return {self.name: len(participant.trials)}

FIRST = sidelong.Step("a", "A", Count("a"))
ALL = [FIRST, sidelong.Step("b", "B", Count("b"))]
"""


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (None, "There is no file of steps"),
        ("x = 1", "defines no step"),
        ("x = 1\nimport absent_module", "failed at line 2: ModuleNotFoundError"),
        ("def f(:", r"SyntaxError.*line 1"),
        ("unit = 'µV'", "Save it as UTF-8"),
    ],
)
def test_a_file_without_working_steps_is_explained(study, tmp_path, text, message):
    if text:
        (tmp_path / "lab.py").write_text(text, "cp1252")
    with pytest.raises(SidelongError, match=message):
        run(study, add_steps=tmp_path / "lab.py")


def test_its_cautions_results_and_each_participants_figure_reach_the_summary(study, tmp_path):
    def report(group, section):
        section.main_result("<Number>", f"{group.measures['value'].sum():g} in all")
        section.caution("Odd\t<b>.", "odd_number", "p0")
        section.caution("Only here.")
        section.figure("n", " ".join(group.results))(lambda figure: figure.subplots().plot([0, 1]))

    step = Step("s", "S", lambda participant: {"number": 3 + int(participant.name[1])}, report)
    summary, _, rest = (
        run(study, step, "quality").write(tmp_path).read_text("utf-8").partition("</header>")
    )
    cautions = pd.read_csv(tmp_path / "cautions.tsv", sep="\t")
    assert list(cautions) == ["participant", "code", "text"]
    assert cautions["code"].tolist() == ["odd_number", "exclusion_rule", "simulated_data"]
    assert cautions["participant"].tolist() == ["p0", "group", "group"]
    assert '<a href="#s">&lt;Number&gt;</a></td><td>7 in all' in summary
    assert "Odd number (p0).</a> Odd\t&lt;b&gt;." in summary and "Only here" not in summary
    assert summary.count("11 of 12 trials kept".replace(" ", "\N{NO-BREAK SPACE}")) == 2
    assert "<details open><summary><h2>S</h2>" in rest
    assert "<details><summary><h2>Data quality</h2>" in rest
    for who in ("p0", "p1"):
        assert f'href="#participant-{who}"' in summary
        assert f"S. {who}</figcaption>" in rest.partition(f'id="participant-{who}"')[2]
    sources = re.findall(r"data:image/webp;base64,([^\"]+)", rest)
    assert [Image.open(io.BytesIO(b64decode(one))).width > 900 for one in sources].count(True) >= 2
    page = analyze(study, ["participant_figures=false"], steps=[step]).write(tmp_path)
    assert "image/webp" not in page.read_text("utf-8")
