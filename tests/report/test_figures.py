"""A figure is right, or it is absent with a reason."""

import json

import numpy as np
import pytest

from ancd.records.curves import Curve
from ancd.records.folder import StoredRun
from ancd.records.scoring import score
from ancd.report.analysis import Analysis
from ancd.report.run import run_page
from ducts import fan_duct
from programs import ancd, simulate_config
from support import LONG_DUCT, SECONDARY, best_fixed_db, block_powers, db, over_40_hz, through

ECHO = {
    "simulation": {"snr_db": 80, "paths": {"primary": "echo.npy", "secondary": "direct.npy"}},
    "duration": 10,
}
BURSTS = {
    "simulation": {"paths": {"primary": "loud.npy", "secondary": "direct.npy"}},
    "noise": {"file": "bursts.npy"},
}
WARMER = [{"at": 12, "do": "temperature", "celsius": 32}]


def page_of(folder, config):
    np.save(folder / "echo.npy", np.eye(701)[5] + 0.3 * np.eye(701)[700])
    np.save(folder / "direct.npy", [0, 1.0])
    np.save(folder / "loud.npy", [0, 0, 0, 4.0])
    np.save(
        folder / "bursts.npy",
        np.random.default_rng(0).standard_normal(6000) * np.where(np.arange(6000) % 3000 < 300, 20, 1),
    )
    run = simulate_config(folder, config)
    return run, run_page(StoredRun(run.folder))


RIGS = {
    "hiss": ({}, "coherence"),
    "hiss, white": ({"noise": {"kind": "white"}}, "coherence"),
    "wind": (fan_duct(turbulence_db=0), "coherence"),
    "short": ({"controller": {"taps": 60}}, "taps"),
    "late echo": (ECHO | {"noise": {"kind": "white"}, "controller": {"taps": 250}}, "taps"),
    "near reference": ({"simulation": {"duct": LONG_DUCT | {"reference_mics": [5.0]}}}, "causality"),
    "slow card": (
        {"simulation": {"duct": LONG_DUCT | {"latency": 0.016}}, "noise": {"level": 0.02}},
        "causality",
    ),
    "low limit": ({"safety": {"output_limit": 0.4}}, "the output limit"),
    "bursts": (BURSTS | {"controller": {"taps": 32}}, "the output limit"),
    "stale": (
        fan_duct() | {"schedule": WARMER, "duration": 30, "safety": {"on_divergence": "ignore"}},
        "the model",
    ),
    "slow steps": ({"controller": {"algorithm": "fxlms", "step_size": 0.005, "taps": 400}}, "adaptation"),
    "one for two": ({"simulation": {"duct": {"error_mics": [1.2, 3.35]}}}, "too few loudspeakers"),
    "frozen at zero": ({"schedule": [{"at": 0, "do": "freeze"}]}, "nothing was playing"),
}


@pytest.mark.parametrize("rig", RIGS)
def test_the_one_thing_that_holds_a_rig_back_is_named_and_the_limit_is_a_bound(tmp_path, rig):
    config, cause = RIGS[rig]
    run, page = page_of(tmp_path, config)
    assert page.facts["Held back by"].startswith(cause)
    if cause != "the model":
        assert float(page.facts["Estimated limit"].split()[0]) >= round(run.summary["attenuation_db"], 1)


def test_with_no_truth_to_go_by_a_stale_model_shows_as_a_decline(tmp_path):
    run = simulate_config(tmp_path, RIGS["stale"][0])
    as_on_a_card = run.summary | {"channels": [*run.summary["channels"][:3], "unused_1"]}
    page = run_page(StoredRun(run.folder, as_on_a_card))
    assert page.facts["Held back by"].startswith("the model: the rig has changed")
    assert "Estimated limit" not in page.facts


@pytest.mark.parametrize(("follow", "cause"), [(True, "adaptation"), (False, "not known")])
def test_the_wander_of_lms_weights_on_a_fan_is_no_change_of_the_rig(tmp_path, follow, cause):
    config = fan_duct(snr_db=60) | {"noise": {"kind": "fan", "level": 0.03}, "duration": 15}
    config |= {"controller": {"algorithm": "fxlms"}, "identification": {"follow": follow}}
    run = simulate_config(tmp_path, config)
    as_on_a_card = run.summary | {"channels": [*run.summary["channels"][:3], "unused_1"]}
    assert run_page(StoredRun(run.folder, as_on_a_card)).facts["Held back by"].startswith(cause)


def test_the_limit_is_the_best_fixed_filter(tmp_path):
    run, page = page_of(tmp_path, {"controller": {"algorithm": "fxlms", "taps": 250, "band": "full"}})
    heard = run.signal("error_1") - through(SECONDARY, run.signal("control_1"))
    best = best_fixed_db(run.signal("reference_1")[30000:], heard[30000:], SECONDARY)
    assert float(page.facts["Estimated limit"].split()[0]) == pytest.approx(best, abs=0.3)


def test_a_very_high_limit_is_not_lost_to_the_signals_means(tmp_path):
    _, page = page_of(
        tmp_path, ECHO | {"noise": {"kind": "white"}, "controller": {"taps": 800, "band": "full"}}
    )
    assert float(page.facts["Estimated limit"].split()[0]) == pytest.approx(80, abs=2)


def test_a_run_that_ends_in_a_recovery_has_no_figure_also_as_the_first_release_stored_it(tmp_path):
    run, page = page_of(tmp_path, {"simulation": {"model_delay": 4}, "duration": 4})
    assert run.summary["attenuation_db"] is None and run.summary["overshoot_db"] < 12
    assert page.headline.startswith("This run has no figure: it ended while control was off")
    assert page.facts["Held back by"].startswith("not known: it had 1 guard trip")
    old = {key: value for key, value in run.summary.items() if key not in ("pauses_s", "no_figure")}
    (run.folder / "summary.json").write_text(json.dumps(old | {"attenuation_db": -277.8}))
    assert run_page(StoredRun(run.folder)).headline == page.headline


def test_after_a_recovery_only_settled_control_is_scored(tmp_path):
    run, page = page_of(tmp_path, {"simulation": {"model_delay": 4}, "duration": 9.3})
    noise, heard = run.signal("disturbance_1"), run.signal("error_1")
    assert run.summary["attenuation_db"] == pytest.approx(db(noise[-700:], heard[-700:]), abs=1)
    loudest = block_powers(heard[2000 : round(2000 * run.summary["pauses_s"][0][0])], 50).max()
    assert run.summary["overshoot_db"] == pytest.approx(10 * np.log10(loudest / noise[:2000].var()), abs=1.5)
    assert "1 guard trip" in page.facts["Run"] and "trips" not in page.facts["Run"]


def test_where_pauses_recur_the_last_quarter_is_scored_without_them(tmp_path):
    steps = [{"at": 8.9, "do": "talk", "level_db": -15, "over": 0.8}]
    run = simulate_config(tmp_path, {"duration": 12, "schedule": steps, "controller": {"taps": 250}})
    pauses = [[start, start + 0.01] for start in (1.5, 2.5, 4, 5, 7, 8)] + [
        [8.9, 10.2],
        [11, 11.1],
        [11.9, 12],
    ]
    interrupted = StoredRun(run.folder, run.summary | {"pauses_s": pauses})
    interrupted.summary |= score(interrupted)
    kept = np.r_[20400:22000, 22200:23800]
    true = db(*(over_40_hz(run.signal(name))[kept] for name in ("disturbance_1", "error_1")))
    assert interrupted.summary["attenuation_db"] == pytest.approx(true, abs=0.5)
    assert true > run.summary["attenuation_db"] + 2
    assert run_page(interrupted).facts["Held back by"].startswith("interruptions: control paused 9 times")


def test_a_short_doubt_near_the_end_leaves_the_figure_from_before_it(tmp_path):
    run = simulate_config(tmp_path, {"duration": 9})
    doubted = run.summary | {"pauses_s": [[7.75, 8.75]]}
    figures = score(StoredRun(run.folder, doubted))
    noise, heard = (run.signal(name)[11625:15500] for name in ("disturbance_1", "error_1"))
    assert figures["doubted_from_s"] == 7.75
    assert figures["attenuation_db"] == pytest.approx(db(noise, heard), abs=0.5)
    for worse in ({"pauses_s": [[5, 8.75]]}, {"faults": {"error_1": "dead"}}):
        assert score(StoredRun(run.folder, doubted | worse))["attenuation_db"] is None


def test_with_the_noise_off_there_is_no_figure(tmp_path):
    run, page = page_of(tmp_path, {"schedule": [{"at": 10, "do": "noise-level", "level": 0}]})
    assert page.headline == "This run has no figure: the noise was off."
    assert run.events("status")[-1]["attenuation_db"] is None


def test_a_hundred_steps_are_one_row_and_all_have_their_marks(tmp_path):
    from matplotlib.figure import Figure

    steps = [{"at": 2 + i / 10, "do": "temperature", "celsius": 20 + i / 100} for i in range(100)]
    _, page = page_of(tmp_path, {"schedule": steps})
    assert len(page.tables[0].rows) < 10 and len(page.facts) < 7
    axes = Figure().add_subplot()
    page.panels[0].draw(axes)
    assert [len(line.get_xdata()) for line in axes.lines if line.get_label() == "temperature (100)"] == [100]
    assert "Callback time" not in [panel.title for panel in page.panels]


def true_db(run, first, last):
    noise, heard = (over_40_hz(run.signal(name)) for name in ("disturbance_1", "error_1"))
    return db(noise[2000 * first : 2000 * last], heard[2000 * first : 2000 * last])


@pytest.mark.parametrize("mutes", [[[8, 9]], [[9, 12]], [[6, 7], [10, 10.5], [11, 11.5]]])
def test_muted_time_is_listed_and_not_scored_also_as_an_earlier_release_stored_it(tmp_path, mutes):
    steps = [{"at": at, "do": do} for span in mutes for at, do in zip(span, ("mute", "resume"), strict=True)]
    run, page = page_of(tmp_path, {"duration": 12, "schedule": steps, "controller": {"taps": 250}})
    assert run.summary["pauses_s"] == run.summary["mutes_s"] == mutes
    for key in ("attenuation_db", "estimated_attenuation_db"):
        assert run.summary[key] == pytest.approx(true_db(run, 4, 6), abs=1)
    assert run.summary["converge_s"] < 1.5
    assert page.facts.get("Scored", "").endswith("muted") == (mutes[-1][1] > 10)
    old = {key: value for key, value in run.summary.items() if key not in ("mutes_s", "untrusted_s")}
    old |= {"pauses_s": [], "attenuation_db": 6.8}
    assert run_page(StoredRun(run.folder, old)).headline == page.headline


@pytest.mark.parametrize("steps", [[(7, "mute"), (9, "resume")], [(8, "reset")], [(12.5, "mute")]])
def test_switching_control_off_is_taken_for_no_fault_of_the_rig(tmp_path, steps):
    config = fan_duct(snr_db=20) | {"noise": {"kind": "fan", "level": 0.03}, "controller": {"taps": 200}}
    schedule = [{"at": at, "do": do} for at, do in steps]
    _, page = page_of(tmp_path, config | {"duration": 14, "schedule": schedule})
    assert page.facts["Held back by"].startswith("coherence")
    assert ("Muted" in page.facts) == (steps[0][1] == "mute")


def test_a_run_that_is_muted_throughout_has_no_figure(tmp_path):
    run, _ = page_of(tmp_path, {"duration": 4, "schedule": [{"at": 0, "do": "mute"}]})
    assert run.summary["attenuation_db"] is None and run.summary["pauses_s"] == [[1, 4]]
    replay = simulate_config(tmp_path, {"simulation": {"replay": str(run.folder)}})
    assert replay.summary["seconds"] > 3.5 and replay.summary["attenuation_db"] > 20


@pytest.mark.parametrize("time_constant", [0.1, 1, 5])
@pytest.mark.parametrize("seed", range(3))
def test_a_noisy_exponential_settles_when_its_mean_does_and_not_at_its_first_spike(time_constant, seed):
    seconds = np.arange(1, 4001) / 40
    mean = 1e-3 + np.exp(-seconds / time_constant)
    curve = Curve(seconds, mean * np.random.default_rng(seed).gamma(6, 1 / 6, 4000), np.ones(4000))
    assert curve.settles_in(27, 0) == pytest.approx(time_constant * np.log(1000), rel=0.15)
    assert curve.settles_in(35, 0) is None


def test_a_curve_has_to_stay_only_until_the_rig_is_changed():
    seconds = np.arange(1, 801) / 40
    is_loud = (seconds <= 1) | ((seconds > 10) & (seconds <= 12))
    curve = Curve(seconds, np.where(is_loud, 0.01, 0.001), np.ones(800))
    assert curve.settles_in(27, 0, [10]) == pytest.approx(1, abs=0.2)
    assert curve.settles_in(27, 10, [10]) == pytest.approx(2, abs=0.4)
    assert curve.settles_in(27, 0) > 12


def test_a_band_with_only_the_microphones_noise_shows_no_change_and_a_louder_one_shows(tmp_path):
    config = {"noise": {"band": [100, 200]}, "duration": 10, "controller": {"taps": 100}}
    run = simulate_config(tmp_path, config | {"simulation": {"snr_db": 50}})
    old = {key: value for key, value in run.summary.items() if key != "self_noise_powers"}
    for summary in (run.summary, old):
        centres, attenuation = Analysis(StoredRun(run.folder, summary)).band_attenuation()
        assert np.isfinite(attenuation).all() and abs(attenuation[centres > 600]).max() < 1
        (run.folder / "bands.csv").unlink(missing_ok=True)  # as with an earlier release
    cone = {"snr_db": 70, "loudspeaker": {"rated_drive": 0.1}}
    tone = {"noise": {"frequencies": [100]}, "simulation": cone, "duration": 6}
    centres, attenuation = Analysis(StoredRun(simulate_config(tmp_path, tone).folder)).band_attenuation()
    assert attenuation[np.isclose(centres, 316, rtol=0.02)] < -10 < 20 < attenuation[np.isclose(centres, 100)]


def test_a_cancelled_tone_does_not_hide_that_the_next_band_got_louder(tmp_path):
    config = {"noise": {"frequencies": [117]}, "duration": 8, "controller": {"taps": 100}}
    run = simulate_config(tmp_path, config | {"simulation": {"snr_db": 40}})
    table = np.genfromtxt(run.folder / "bands.csv", delimiter=",", skip_header=1)[:-2]
    as_on_a_card = run.summary | {"channels": [*run.summary["channels"][:3], "unused_1"]}
    # The second has no table, like a run that was killed.
    for summary, tolerance in ((as_on_a_card, 0.02), (run.summary, 1)):
        centres, attenuation = Analysis(StoredRun(run.folder, summary)).band_attenuation()
        np.testing.assert_allclose(centres, table[:, 1], rtol=0.02)
        np.testing.assert_allclose(attenuation, table[:, 4], atol=tolerance)
        assert attenuation[np.isclose(centres, 100)] < 3 < 30 < attenuation.max()
        (run.folder / "bands.csv").unlink(missing_ok=True)
    centres, attenuation = Analysis(StoredRun(run.folder, as_on_a_card)).band_attenuation()
    assert centres[attenuation.argmax()] == pytest.approx(125, rel=0.02)


def test_a_run_that_ends_in_talk_stores_its_last_good_weights(tmp_path):
    config = fan_duct() | {"duration": 8}
    talk = [{"at": 6, "do": "talk", "level_db": 5, "over": 4}]
    calm, spoilt = simulate_config(tmp_path, config), simulate_config(tmp_path, config | {"schedule": talk})
    assert "weights_are_last_good" not in calm.summary and spoilt.summary["weights_are_last_good"]
    fixed = {"algorithm": "fixed", "start_from": str(spoilt.folder)}
    again = simulate_config(tmp_path, config | {"controller": fixed, "duration": 4})
    assert again.summary["attenuation_db"] > calm.summary["attenuation_db"] - 3
    assert "last good" in ancd("export", spoilt.folder, "-o", tmp_path / "filter.txt").stdout


def test_a_pause_that_nothing_explains_is_not_hidden_by_the_result(tmp_path):
    steps = [{"at": 8.6, "do": "mute"}, {"at": 9.6, "do": "resume"}]
    run, page = page_of(tmp_path, {"simulation": {}, "duration": 12, "schedule": steps})
    assert "attenuation_with_pauses_db" not in run.summary and page.facts["Scored"].startswith("only 0.6 s")
    as_if_by_itself = StoredRun(run.folder, run.summary | {"mutes_s": [], "untrusted_s": [[8.6, 9.6]]})
    as_if_by_itself.events = [event for event in as_if_by_itself.events if event["event"] != "scheduled"]
    as_if_by_itself.summary |= score(as_if_by_itself)
    noise, error = (over_40_hz(run.signal(name))[-6000:] for name in ("disturbance_1", "error_1"))
    whole = as_if_by_itself.summary["attenuation_with_pauses_db"]
    assert whole == pytest.approx(db(noise, error), abs=0.2) and run.summary["attenuation_db"] > whole + 15
    assert f"the whole last quarter was {whole:.1f} dB quieter" in run_page(as_if_by_itself).headline


def test_with_no_truth_to_go_by_a_new_noise_is_not_blamed_on_the_model(tmp_path):
    talk = {"at": 12, "do": "talk", "level_db": -8, "over": 18}
    run = simulate_config(tmp_path, RIGS["stale"][0] | {"schedule": [talk]})
    as_on_a_card = run.summary | {"channels": [*run.summary["channels"][:3], "unused_1"]}
    assert not run_page(StoredRun(run.folder, as_on_a_card)).facts["Held back by"].startswith("the model")
