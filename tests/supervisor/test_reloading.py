"""What survives a reload, in simulation."""

import itertools

import numpy as np
import pytest

from ancd.config.schema import Config
from ancd.supervisor.reloading import ACTIONS
from ducts import attenuation_db, fan_duct
from invariants import Played
from programs import simulate_config
from scenarios import Scenario

FAN = fan_duct(5) | {"noise": {"kind": "fan", "level": 0.03}}


def reloaded(folder, config, *commands):
    return Played(Scenario({"simulation": {}, "controller": {}} | config, list(commands)), folder).run


def test_the_table_has_every_section_of_the_schema_and_nothing_else():
    assert {key for key in ACTIONS if "." not in key} == set(Config.model_fields)
    data = Config.model_validate({"audio": {}}).model_dump()
    assert all(key.split(".")[1] in data[key.split(".")[0]] for key in ACTIONS if "." in key)


def test_fxlms_keeps_a_step_size_that_it_had_to_lower(tmp_path):
    config = FAN | {"controller": {"algorithm": "fxlms", "taps": 250}, "duration": 20}
    run = reloaded(tmp_path, config, (10, {"controller.taps": 251}))
    seconds = attenuation_db(run, 1)
    assert seconds[10:].min() > seconds[7:10].min() - 2 > 8
    assert len(np.load(run.folder / "weights.npz")["weights"]) == 251


def test_a_guard_that_has_tripped_stays_so_until_resume(tmp_path):
    config = {"simulation": {"model_delay": 3}, "safety": {"on_divergence": "mute"}, "duration": 11}
    control = reloaded(tmp_path, config, (5, {}), (6, {"noise.level": 0.05}), (10, "resume")).signal(
        "control_1"
    )
    assert not control[8000:20000].any() and control[20000:].any()


def test_a_model_from_the_config_has_not_moved_yet(tmp_path):
    config = {"simulation": {"snr_db": 40}, "noise": {"level": 0.05}, "model": "identify", "duration": 70}
    warming = {"schedule": [{"at": 3, "do": "temperature", "celsius": 30, "over": 15}]}
    run = reloaded(tmp_path, config | warming, (35, {"model": "exact", "identification.follow": True}))
    assert run.summary["estimated_warming_c"] == pytest.approx(10, abs=2)


@pytest.mark.parametrize("algorithm", ["fxlms", "preconditioned-fxlms"])
def test_frozen_weights_make_the_same_filter_under_another_algorithm(tmp_path, algorithm):
    config = FAN | {"controller": {"taps": 500}, "duration": 12}
    seconds = attenuation_db(
        reloaded(tmp_path, config, (6, "freeze"), (7, {"controller.algorithm": algorithm})), 1
    )
    assert seconds[8:].min() > seconds[6] - (2 if algorithm == "fxlms" else 10) > 20


@pytest.mark.parametrize(("at", "keys"), [(5, {"baseline": 6}), (0.3, {"noise.level": 0.01})])
def test_a_new_baseline_is_of_the_new_noise_alone(tmp_path, at, keys):
    run = reloaded(tmp_path, {"duration": 16}, (at, keys))
    noise = run.signal("disturbance_1")[-8000:].var()
    assert run.summary["baseline_powers"][2] == pytest.approx(noise, rel=0.3)
    assert run.summary["attenuation_db"] > (25 if "baseline" in keys else 8)


def test_a_mute_does_not_wait_for_a_new_baseline(tmp_path):
    run = reloaded(tmp_path, {"duration": 9}, (2, {"baseline": 4}), (3, "mute"))
    assert run.events("command")[0]["t"] < 3.3 and not run.signal("control_1")[7000:].any()


def test_a_mute_across_a_new_baseline_is_one_mute(tmp_path):
    run = reloaded(tmp_path, {"duration": 7}, (2, "mute"), (3, {"noise.level": 0.05}), (6, "resume"))
    np.testing.assert_allclose(run.summary["mutes_s"], [[2, 6]], atol=0.3)


@pytest.fixture(scope="module")
def trained(tmp_path_factory):
    return simulate_config(tmp_path_factory.mktemp("lab"), FAN | {"duration": 6, "controller": {"taps": 400}})


@pytest.mark.parametrize(
    ("holding", "change"),
    [
        *itertools.product(
            ["fixed", "frozen where it learnt"],
            [{"controller.structure": "hybrid"}, {"controller.band": [70, 350]}, {"model": "identify"}],
        ),
        ("fixed", "reset"),
        ("frozen", "reset"),
    ],
    ids=str,
)
def test_a_filter_that_does_not_adapt_is_as_good_after_a_reload(tmp_path, trained, holding, change):
    stored = {} if holding == "frozen where it learnt" else {"start_from": str(trained.folder)}
    controller = stored | ({"algorithm": "fixed"} if holding == "fixed" else {})
    commands = [(4, "reset"), (4.3, {})] if change == "reset" else [(4, change)]
    config = FAN | {"controller": controller, "duration": 18 if "model" in change else 8}
    run = reloaded(tmp_path, config, (3, "freeze"), *commands)
    seconds = attenuation_db(run, 1)
    loss_db = 8 if "model" in change else 3  # it cannot learn round the errors of a measured feedback path
    assert "reload_refused" not in run.story and seconds[-1] > seconds[3] - loss_db > 22


def test_a_reload_takes_a_filter_s_file_as_it_is_now(tmp_path, trained, monkeypatch):
    weights, file = np.load(trained.folder / "weights.npz")["weights"], tmp_path / "w.npy"
    np.save(file, weights / 2)
    config = FAN | {"controller": {"algorithm": "fixed", "start_from": str(file)}, "duration": 5}
    written = Scenario.config_at
    monkeypatch.setattr(Scenario, "config_at", lambda *given: np.save(file, weights) or written(*given))
    seconds = attenuation_db(reloaded(tmp_path, config, (3, {})), 1)
    assert seconds[2] == pytest.approx(6, abs=0.5) and seconds[4] > 28


@pytest.mark.parametrize("keys", [{"controller.structure": "feedback"}, {"controller.taps": 4}])
def test_a_reload_that_would_ruin_a_frozen_filter_is_refused(tmp_path, keys):
    run = reloaded(tmp_path, FAN | {"duration": 6}, (3, "freeze"), (4, keys))
    assert "`ancd ctl resume` first" in run.events("reload_refused")[0]["reason"]
    assert attenuation_db(run, 1)[-1] > 22
