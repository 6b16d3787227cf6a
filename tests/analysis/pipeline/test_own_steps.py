"""Steps that a user writes, with nothing of Sidelong but `Step` and `analyze`."""

import mne
import numpy as np
import pandas as pd
import pytest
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
        eeg = np.random.default_rng(0).normal(0, 0.01, (2, len(times_s)))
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
    section = report.read_text("utf-8").partition('<section id="alpha10">')[2]
    assert section.startswith("<h2>&lt;Ten&gt; hertz</h2>")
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


def test_it_runs_in_other_processes_and_may_report_for_itself(study):
    from joblib.externals.loky import get_reusable_executor

    def report(group, section):
        section.measure("number_sum", "all", group.measures["value"].sum())

    step = Step("s", "S", lambda participant: {"number": 3 + int(participant.name[1])}, report)
    analysis = run(study, step, jobs=2)
    get_reusable_executor().shutdown()
    assert (analysis.value("number", "all", "p1"), analysis.value("number_sum", "all")) == (4, 7)


def test_names_that_would_replace_others_are_refused(study):
    with pytest.raises(SidelongError, match="same name"):
        run(study, "quality", Step("quality", "Mine", amplitude))
    with pytest.raises(SidelongError, match="both measure trials_kept"):
        run(study, "quality", Step("s", "S", lambda _: {"trials_kept": 0}))
    with pytest.raises(SidelongError, match="name and its title first"):
        Step("s", amplitude, print)
