"""The whole analysis of `shift`: planted effects come back, and what is missing is explained."""

import mne
import numpy as np
import planted_shift as planted
import pytest
from planted_papers import imported, paper_steps
from planted_shift import planted_session

from sidelong.analysis import analyze
from sidelong.analysis.report.section import Paragraph
from sidelong.session.errors import InputError

QUICK = {"subsets": 4, "shuffles": 40}


@pytest.fixture(scope="module")
def group(tmp_path_factory):
    folder = tmp_path_factory.mktemp("planted")
    sessions = [planted_session(folder / f"s{n}", n, 144) for n in range(3)]
    return analyze(sessions, QUICK, steps=paper_steps("shift"))


def rows(analysis, step):
    tables = (block for block in analysis.sections[step].blocks if hasattr(block, "rows"))
    return {row[0]: row[1] for row in next(tables).rows}


def remarks(analysis, step):
    return " ".join(
        one.text for one in analysis.sections[step].blocks if isinstance(one, Paragraph)
    )


def test_location_and_orientation_follow_attention(group):
    assert not group.reasons
    for period, attended, other in (("before", "first", "second"), ("after", "second", "first")):
        assert group.value("location_accuracy", period) > 0.95
        assert group.value(f"ctf_slope_{attended}", period) > 0.007
        assert group.value(f"ctf_slope_{other}", period) < 0
    assert group.value("location_switch_ms", "shift") == pytest.approx(
        1000 * planted.SWITCH_S, abs=20
    )
    arrays = group.results["orientation"]["p0"].arrays
    peaks = arrays["offsets_deg"][arrays["tuning_trained_last"].argmax(axis=1)]
    np.testing.assert_allclose(peaks, [0, 60], atol=4)


def test_clusters_end_and_begin_at_the_switch(group):
    for step, first, second in (
        ("location-course", "First side above chance", "Second side above chance"),
        ("orientation-course", "First above second", "Second above first"),
    ):
        early, late = (
            rows(group, step)[name].replace("−", "-").split() for name in (first, second)
        )
        assert (int(early[0]), int(late[2])) == (-1300, 1300)
        assert 150 < int(early[2]) < int(late[0]) < 350


def test_potentials_and_behaviour_have_their_planted_sizes(group):
    for measure, condition, size, tolerance in (
        ("n2pc_uv", "shift", planted.N2PC_UV, 0.1),
        ("cda_uv", "shift", planted.CDA_UV, 0.1),
        ("n2pc_uv", "hold", 0, 0.1),
        ("cda_uv", "hold", 0, 0.1),
        ("report_bias_deg", "shift", planted.BIAS_DEG, 1),
        ("report_error_deg", "shift", planted.BIAS_DEG, 1),
        ("report_bias_deg", "hold", 0, 1),
        ("report_sd_deg", "hold", planted.SD_DEG, 0.6),
        ("guess_rate", "shift", 0, 0.02),
        ("dprime", "hold", 2.12, 0.5),
        ("trials_kept", "all", 144, 0),
    ):
        assert group.value(measure, condition) == pytest.approx(size, abs=tolerance), measure


def test_the_controls_find_nothing_where_nothing_was_planted(group):
    assert group.value("location_switch_p", "shift") < 0.05 < group.value("alpha_switch_p", "shift")
    for measure in ("gaze_accuracy", "alpha_accuracy"):
        for period in ("before", "after"):
            assert group.value(measure, period) == pytest.approx(0.5, abs=0.08)


def test_the_unattended_model_has_a_slope_even_where_only_the_attended_grating_counts(group):
    # Averaged over ±60°, training scales each harmonic by cos(120° h), and inverting undoes that.
    attended = group.value("ctf_slope_second", "after")
    assert group.value("ctf_slope_unattended", "after") == pytest.approx(attended, rel=0.25)
    arrays = group.results["unattended"]["p0"].arrays
    at_first, at_second = arrays["tuning"][:, np.isin(arrays["offsets_deg"], (0, 60))].T
    assert at_first[0] < 0 < at_second[0]
    assert at_second[1] < 0 < at_first[1]
    assert "proves no representation" in remarks(group, "unattended")


def test_the_controls_find_gaze_and_alpha_that_give_the_side_away(tmp_path):
    gaze, time = np.zeros((72_000, 3)), np.arange(750) / 250

    def betray(eeg, table):
        for row in table.itertuples():
            at = slice(round(250 * row.onset), round(250 * row.onset) + 750)
            left = (row.side == "left") ^ ((row.condition == "shift") & (time > row.cue_time + 0.1))
            gaze[at, 0] = np.where(left, -0.1, 0.1)
            eeg[planted.CHANNELS.index("PO7"), at] += 3 * left * np.sin(2 * np.pi * 10 * time)
        gaze[::7] = np.nan

    found = analyze(
        planted_session(tmp_path / "s", edit=betray, gaze=gaze), QUICK, steps=["gaze", "alpha"]
    )
    assert (found.measures.query("measure.str.endswith('accuracy')")["value"] > 0.9).sum() == 4
    assert found.value("alpha_switch_ms", "shift") == pytest.approx(100, abs=60)


def test_effects_are_recovered_in_real_background_eeg(data, tmp_path):
    real = mne.read_epochs(data / "ssvep-64ch" / "example-epo.fif", verbose="error")
    pieces, rng = real.get_data() * 1e6, np.random.default_rng(0)
    pieces -= np.linspace(pieces[..., 0], pieces[..., -1], pieces.shape[-1], axis=-1)
    table, found = planted.design(rng, 64), {}
    for strength in (0, 2):
        eeg = np.hstack(pieces)
        planted.plant(eeg, real.ch_names, 256, table, rng, strength)
        folder = planted.write_session(tmp_path / f"{strength}", eeg, real.ch_names, 256, table)
        steps = ["orientation", "location", "location-course"]
        found[strength] = analyze(folder, QUICK, overrides=["peak_to_peak_uv=0"], steps=steps)
    assert found[2].value("location_accuracy", "after") > 0.85
    assert found[2].value("location_switch_ms", "shift") == pytest.approx(250, abs=60)
    assert found[2].value("ctf_slope_difference", "before") > 0.004
    assert found[2].value("ctf_slope_difference", "after") < -0.004
    assert found[0].value("location_accuracy", "after") == pytest.approx(0.5, abs=0.2)
    strict = analyze(folder, QUICK, steps=["quality", "location"])
    assert strict.value("trials_kept", "all") == 0
    assert "preprocessing.peak_to_peak_uv" in strict.reasons["location"]["p1"]


@pytest.mark.parametrize(
    ("options", "stopped", "reason", "running"),
    [
        ({"edit": lambda _, t: t.drop(columns="report")}, "reports", "needs report", "detection"),
        ({"edit": lambda _, t: t.drop(columns="ori_left")}, "orientation", "ori_left", "location"),
        ({"edit": lambda _, t: t.drop(columns="cue_time")}, "potentials", "cue_time", "alpha"),
        ({"edit": lambda _, t: t.assign(cue_time=1500)}, "location-course", "cue_time", "reports"),
        (
            {"edit": lambda _, t: t.assign(condition="hold")},
            "location",
            "no shift trials",
            "reports",
        ),
        ({"edit": lambda _, t: t.assign(side="left")}, "orientation", "0 right", "spectrum"),
        ({"channels": ("Fz", "Cz", "C3")}, "location", "setting `channels`", "spectrum"),
        ({"channels": ("O1", "Oz", "Pz")}, "potentials", "O1/O2", "orientation"),
        ({"gaze": None}, "gaze", "no gaze", "alpha"),
        ({"count": 6}, "location", "min_trials", "quality"),
    ],
)
def test_a_step_explains_what_it_lacks_and_the_rest_runs(
    tmp_path, options, stopped, reason, running
):
    analysis = analyze(planted_session(tmp_path / "s", **{"count": 40, **options}), QUICK)
    assert reason in remarks(analysis, stopped)
    assert analysis.results[running]["p0"].measures
    assert np.isfinite(analysis.measures["value"]).all()
    assert all(section.blocks for section in analysis.sections.values())


def test_the_papers_rules_flag_participants(tmp_path):
    folder = planted_session(tmp_path / "s", count=30, edit=lambda _, t: t.assign(n_presses=0))
    flags = analyze(folder, steps=["quality"]).results["quality"]["p0"].arrays["flags"].tolist()
    assert flags == [
        "completed 30 trials, fewer than 480",
        "detected 0% of changes on hold trials, less than 10%",
    ]


def test_settings_follow_the_protocol_that_was_run(tmp_path):
    design = {"reversal_hz": 30.0, "duration_s": 2.5, "cue_s": [1.3, 1.7]}
    changed = planted_session(tmp_path / "a", count=12, protocol={"design": design})
    analysis = analyze(changed, steps=["spectrum"])
    assert (analysis.settings.flicker_hz, analysis.settings.stable_s) == (30, 0.8)
    with pytest.raises(InputError, match="run differently: flicker_hz"):
        analyze([changed, planted_session(tmp_path / "b", 1, 12)])
    with pytest.raises(InputError, match="would remove the response"):
        analyze(changed, ["low_pass_hz=20"])


def test_settings_follow_what_an_import_stored(tmp_path):
    rng, rate = np.random.default_rng(0), 250
    table = planted.design(rng, 12)[["onset", "condition", "side", "ori_left", "ori_right"]]
    table = table.assign(cue_time=np.linspace(0.8, 1.2, 12), duration=2, left_hz=30, right_hz=30)
    time = np.arange(50 * rate) / rate
    eeg = rng.normal(size=(3, len(time))) + np.outer([4, -4, 0], np.sin(2 * np.pi * 30 * time))
    folder = imported(tmp_path / "s", "shift", ["POz", "O1", "O2"], eeg, rate, table)
    analysis = analyze(folder, steps=["spectrum"])
    assert analysis.value("ssvep_snr", "all") > 100
    assert analysis.settings.periods_s == {"before": (0, 0.8), "after": (1.2, 2)}
    assert analysis.settings.single_trial.switch_window_s == (-0.7, 0.7)


def test_hold_trials_without_a_cue_get_a_mock_one(tmp_path):
    def blank(_, table):
        return table.assign(cue_time=table["cue_time"].where(table["condition"] == "shift"))

    analysis = analyze(planted_session(tmp_path / "s", edit=blank), steps=["potentials"])
    assert analysis.value("cda_uv", "hold") == pytest.approx(0, abs=0.1)


def test_a_cue_held_back_into_the_last_second_does_not_count_as_before_it(tmp_path):
    rng, channels = np.random.default_rng(0), list(planted.CHANNELS)
    table, eeg = planted.design(rng), rng.normal(size=(len(channels), 72_000))
    table.loc[table.query("condition == 'shift'").index[::3], "cue_time"] = 3.2
    planted.plant(eeg, channels, 250, table, rng)
    folder = planted.write_session(tmp_path / "s", eeg, channels, 250, table)
    analysis = analyze(folder, QUICK, steps=["orientation", "location"])
    assert analysis.value("location_accuracy", "after") > 0.95  # with them, two thirds
    assert "12 shift trials are left out" in remarks(analysis, "location")
    assert "12 shift trials are left out" in remarks(analysis, "orientation")


def test_a_deficient_basis_is_named_in_the_report(tmp_path):
    folder = planted_session(tmp_path / "s", count=40)
    analysis = analyze(folder, QUICK, overrides=["basis_power=6"], steps=["orientation"])
    assert "have rank 7" in remarks(analysis, "orientation")


def test_a_simulated_session_supports_every_step(simulated):
    analysis = analyze(simulated("shift", "--blocks", 2), QUICK)
    assert not analysis.reasons
    assert analysis.value("trials_total", "all") == 96
    assert analysis.value("ssvep_snr", "all") > 2
    assert analysis.value("dprime", "hold") > 1
    # The standard error is 0.055 here; benchmarks/shift_validity.py measures full sessions.
    accuracy = analysis.measures.query("measure == 'location_accuracy'")["value"].mean()
    assert accuracy == pytest.approx(0.68, abs=0.14)


def test_without_attention_even_a_strong_response_is_decoded_at_chance(simulated):
    changes = ("simulation.sampling_hz=250", "tracker.kind=none", "signal_strength=3")
    folder = simulated("shift", "--blocks", 2, "--null", *(f"--set={one}" for one in changes))
    analysis = analyze(folder, QUICK, steps=["spectrum", "location"])
    assert analysis.value("ssvep_snr", "all") > 20
    accuracy = analysis.measures.query("measure == 'location_accuracy'")["value"].mean()
    assert accuracy == pytest.approx(0.5, abs=0.14)


def test_blocks_of_one_side_are_pointed_out(tmp_path):
    folder = planted_session(tmp_path / "s", count=40, edit=lambda _, t: t.assign(block=t["side"]))
    assert "one side only" in remarks(analyze(folder, QUICK, steps=["location"]), "location")
