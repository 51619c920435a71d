"""A rig that changes while it is under control. `python -m benchmarks following` has the long ramps."""

import numpy as np
import pytest

from ancd.control.algorithms import ALGORITHMS
from ancd.identification.refinement import Refinement
from ancd.records.folder import StoredRun
from ancd.records.history import History, Moved, read_history
from ancd.report.run import run_page
from ducts import attenuation_db, fan_duct
from programs import simulate_config
from support import RATE, SECONDARY, db, duct_path
from upsets import JUMPS, changed, later, rebuilt, upset

CHANGES = {"jump_mended", "rig_moved", "model_refined", "model_stale", "guard_tripped"}
GENERATED = {"rate": RATE, "simulation": {"snr_db": 40}, "model": "identify"}


def followed(number=0, **keys):
    """With the true paths to start from, which is quicker than measuring."""
    return fan_duct(number) | {"identification": {"follow": True}} | keys


def warming(celsius, over, at=10):
    return [{"at": at, "do": "temperature", "celsius": celsius, "over": over}]


def test_it_is_on_but_for_an_exact_model_and_in_steady_air_costs_little_and_changes_nothing(tmp_path):
    bare = fan_duct() | {"safety": {"on_divergence": "ignore"}}  # which never plays a dither
    on, off = (simulate_config(tmp_path, config | {"duration": 70}) for config in (followed(), bare))
    assert 0.02 < off.summary["attenuation_db"] - on.summary["attenuation_db"] < 0.5
    assert on.summary["estimated_warming_c"] == 0 and not CHANGES & set(on.story)
    assert "estimated_warming_c" not in off.summary


@pytest.mark.slow
def test_a_duct_that_warms_by_10_degrees_stays_quiet_and_the_report_shows_the_whole_run(tmp_path):
    config = fan_duct() | {"model": "identify", "duration": 190, "schedule": warming(30, 100, 20)}
    run = simulate_config(tmp_path, config)
    blocks = attenuation_db(run, 5)
    assert blocks[2:].min() >= 20 and blocks[-3:].mean() > blocks[2:4].mean() - 2
    assert run.summary["estimated_warming_c"] == pytest.approx(10, abs=2)
    assert run.summary["guard_trips"] == 0 and run.story.count("identification_started") == 1
    assert run.events("rig_moved")[-1]["estimated_warming_c"] > 7 and "jump_mended" not in run.story
    warm = duct_path(5.2, 5.95, length=6, celsius=30)
    assert db(warm[:300], warm[:300] - np.load(run.folder / "model.npz")["secondary"][:300, 0, 0]) > 17
    page = run_page(StoredRun(run.folder, run.summary | {"signals_start_s": 1}))
    assert "degrees warmer" in page.facts["The rig has moved"]
    assert {"The whole run", "How far the rig has moved"} <= {panel.title for panel in page.panels}


@pytest.mark.parametrize(
    "algorithm", [name for name, kind in ALGORITHMS.items() if kind.needs_model and kind.learns]
)
@pytest.mark.slow
def test_every_algorithm_with_a_model_is_followed_with_no_gap(tmp_path, algorithm):
    controller = {"algorithm": algorithm, "taps": 300}
    run = simulate_config(tmp_path, followed(controller=controller, duration=55, schedule=warming(24, 25, 5)))
    assert run.summary["estimated_warming_c"] == pytest.approx(4, abs=2)
    assert run.signal("control_1")[3500:].all() and attenuation_db(run, 0.05)[100:].min() > 0


@pytest.mark.sanitized
@pytest.mark.slow
def test_several_channels_are_followed(tmp_path):
    duct = {"simulation.duct.speakers": [4.6, 5.2], "simulation.duct.error_mics": [5.6, 5.95]}
    run = simulate_config(tmp_path, followed(duration=70, schedule=warming(25, 45)), **duct)
    assert run.summary["estimated_warming_c"] == pytest.approx(5, abs=2)
    assert attenuation_db(run, 5)[2:].min() > 20


def test_with_virtual_sensing_the_loudspeakers_paths_are_followed(tmp_path):
    simulation = {"duct": {"error_mics": [3.1], "virtual_mics": [3.2]}, "snr_db": 40}
    config = {"simulation": simulation, "virtual_sensing": {"order": 24}, "identification": {"follow": True}}
    run = simulate_config(tmp_path, config | {"duration": 80, "schedule": warming(28, 20)})
    assert run.summary["estimated_warming_c"] == pytest.approx(8, abs=3)
    warm = duct_path(2.9, 3.2, celsius=28)[:150]
    assert db(warm, warm - np.load(run.folder / "model.npz")["virtual"][:150, 0, 0]) > 20


@pytest.mark.parametrize("kind", ["band", "fan"])
@pytest.mark.parametrize("jump", JUMPS)
@pytest.mark.slow
def test_a_jump_is_mended_with_no_probe(tmp_path, monkeypatch, kind, jump):
    config = followed(duration=24, noise={"kind": kind, "level": 0.03})
    upset(monkeypatch, config, 12.3, JUMPS[jump])
    run = simulate_config(tmp_path, config)
    (mended,) = run.events("jump_mended")
    assert mended["delay_samples"] == pytest.approx({"later": 2, "earlier": -1.3}.get(jump, 0), abs=0.15)
    flipped = {"loudspeaker": ["control_1"], "error microphone": ["error_1"], "reference": ["reference_1"]}
    assert mended["flipped"] == flipped.get(jump, [])
    assert np.sum(attenuation_db(run, 0.25)[48:] < 20) <= 12
    assert "recovery_started" not in run.story


@pytest.mark.parametrize("seed", [1, 3])
def test_a_jump_is_mended_though_pilots_have_played_in_every_other_second(tmp_path, seed):
    jump = {"duration": 9, "schedule": [{"at": 6, "do": "delay", "samples": 3}]}
    run = simulate_config(tmp_path, GENERATED | jump | {"simulation": {"snr_db": 40, "seed": seed}})
    assert run.events("jump_mended")[0]["delay_samples"] == pytest.approx(3, abs=0.15)
    assert "recovery_started" not in run.story


def test_a_delay_that_the_generated_noise_shares_is_found_by_the_dither(tmp_path, monkeypatch):
    upset(monkeypatch, GENERATED, 8, changed("secondary primary", later(2)))
    run = simulate_config(tmp_path, GENERATED)
    assert run.summary["estimated_delay_ms"] == pytest.approx(1, abs=0.1)
    assert attenuation_db(run, 1)[3:].min() > 20


@pytest.mark.slow
def test_a_poor_first_model_is_refined(tmp_path):
    poor = SECONDARY + 0.2 * np.roll(SECONDARY, 25)
    np.save(tmp_path / "poor.npy", poor)
    run = simulate_config(tmp_path, GENERATED | {"model": {"secondary": "poor.npy"}, "duration": 200})
    found = np.load(run.folder / "model.npz")["secondary"][:512, 0, 0]
    assert db(SECONDARY, found - SECONDARY) > db(SECONDARY, poor - SECONDARY) + 1.5
    assert "model_refined" in run.story and "identification_started" not in run.story


def test_a_refinement_that_does_harm_is_taken_back(tmp_path, monkeypatch):
    def spoil(halves, model, grid):
        return Refinement(model.with_paths({"feedback": 0.8 * model.feedback}), 0.01)

    monkeypatch.setattr("ancd.supervisor.following.refine", spoil)
    run = simulate_config(tmp_path, fan_duct() | {"model": "identify", "duration": 50})
    assert run.story.index("model_refined") < run.story.index("refinement_undone")
    assert attenuation_db(run, 1)[-5:].min() > 30


@pytest.mark.slow
def test_a_blade_tone_at_the_reference_does_not_pass_for_an_error(tmp_path):
    config = fan_duct(8, 21) | {"model": "identify", "duration": 40}
    run = simulate_config(tmp_path, config, **{"noise.kind": "fan"})
    assert attenuation_db(run, 1)[5:].min() > 30


@pytest.mark.slow
def test_a_damper_is_noticed_and_measured_once(tmp_path, monkeypatch):
    config = followed(duration=100)
    upset(monkeypatch, config, 15, rebuilt(config, reflection=[0.7, 0.3]))
    run = simulate_config(tmp_path, config)
    assert run.story.count("identification_started") == 1
    assert run.events("identified")[0]["probe_rise_db"] < 5
    assert run.summary["attenuation_db"] > 30


def noises(seconds):
    rng, time = np.random.default_rng(0), np.arange(seconds * RATE) / RATE
    return {"silence": rng.standard_normal(len(time)) * (time < 8), "tone": np.sin(2 * np.pi * 140 * time)}


@pytest.mark.parametrize("trouble", ["silence", "tone", "wind", "limit"])
@pytest.mark.slow
def test_a_good_model_is_not_made_bad(tmp_path, trouble):
    config = followed(duration=70)
    if trouble in ("silence", "tone"):
        np.save(tmp_path / "noise.npy", noises(70)[trouble])
        config["noise"] = {"file": "noise.npy", "level": 0.03}
    keys = {"wind": {"simulation.turbulence_db": 10}, "limit": {"safety.output_limit": 0.08}}.get(trouble, {})
    run = simulate_config(tmp_path, config, **keys)
    for name, mic in (("secondary", 5.95), ("feedback", 0.6)):
        true = duct_path(5.2, mic, length=6)[:400]
        assert db(true, true - np.load(run.folder / "model.npz")[name][:400, 0, 0]) > 22


def test_muted_or_frozen_it_plays_no_dither_and_changes_nothing(tmp_path):
    steps = [
        {"at": 8, "do": "freeze"},
        {"at": 9, "do": "temperature", "celsius": 23},
        {"at": 30, "do": "mute"},
    ]
    run = simulate_config(
        tmp_path, followed(duration=50, controller={"taps": 100, "band": "full"}, schedule=steps)
    )
    x, u = run.signal("reference_1"), run.signal("control_1")
    rows = np.lib.stride_tricks.sliding_window_view(x, 100)[18000 - 99 : 60000 - 99]
    assert np.linalg.lstsq(rows, u[18000:60000])[1] < 1e-9, "one fixed filter, and nothing added"
    assert not u[60100:].any() and run.summary["estimated_warming_c"] == 0


def test_the_history_of_a_long_run_is_bounded_and_keeps_its_means(tmp_path):
    history = History()
    for second in range(20000):
        history.add_second((1, 100 if second < 10000 else 1000, 100), Moved(second / 1000))
    history.save(tmp_path / "history.npz")
    kept = read_history(tmp_path / "history.npz")
    assert 1000 < len(kept["seconds"]) <= 2048 and kept["seconds"][-1] == 20000
    assert kept["warming_c"] == pytest.approx(kept["seconds"] / 1000, abs=0.01)
    assert list(kept["uncontrolled"][[0, -1]]) == [100, 1000]


@pytest.mark.slow
def test_a_step_of_the_tracker_is_not_undone_for_the_moment_that_it_costs(tmp_path):
    cooling = [{"at": 30, "do": "temperature", "celsius": 5, "over": 180}]
    config = fan_duct(2, 3) | {"model": "identify", "noise": {"kind": "band", "level": 0.03}}
    run = simulate_config(tmp_path, config | {"duration": 250, "schedule": cooling})
    assert run.summary["estimated_warming_c"] == pytest.approx(-15, abs=2)
    assert attenuation_db(run, 5)[-4:].min() > 26
