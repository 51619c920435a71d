"""Block RLS in a run, and the choice of it by `algorithm: auto`."""

import threading
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from ancd.config.files import ConfigSource
from ancd.control.block_rls import BlockSolver
from ancd.experiment.loading import load_experiment
from ancd.native import lib
from ancd.native.designs import PathsDesign
from ancd.records.layout import flagged
from ancd.rigs import cost
from ancd.rigs.engine import Command
from ancd.rigs.simulator import Simulator
from ancd.supervisor.solving import Solving
from ducts import attenuation_db, fan_duct
from many_channels import CLOSE_PAIRS, simulated_rig, sweeping
from programs import ancd, simulate_config, wait_until, write_config
from support import RATE, ROOT

BLOCK = {"algorithm": "block-rls", "taps": 250}
CARD = {"audio": {"channels": {"reference": [1, 2], "error": [3, 4], "control": [1, 2]}}}


def experiment_of(folder, config):
    return load_experiment(ConfigSource(write_config(folder, config)))


@pytest.mark.parametrize(
    ("config", "expected"),
    [
        (fan_duct(), "mixed-rls"),
        (fan_duct() | {"rate": 16000, "controller": {"structure": "hybrid"}}, "mixed-rls"),
        (simulated_rig((1, 2, 2)), "mixed-rls"),
        (simulated_rig((2, 4, 4)), "block-rls"),
        (simulated_rig((1, 4, 4)), "block-rls"),
        (simulated_rig((1, 4, 4)) | {"noise": {"kind": "sweep"}}, "mixed-rls"),
        (simulated_rig((2, 4, 4)) | {"controller": {"taps": 100}}, "mixed-rls"),
        (simulated_rig((2, 4, 4)) | {"controller": {"delta": 0.1}}, "mixed-rls"),
        (simulated_rig((2, 4, 4)) | {"controller": {"algorithm": "mixed-rls"}}, "mixed-rls"),
    ],
)
def test_auto_keeps_mixed_rls_where_it_affords_the_taps(tmp_path, config, expected):
    assert experiment_of(tmp_path, config).config.controller.algorithm == expected


@pytest.mark.parametrize(("seconds", "expected"), [(1e-5, "mixed-rls"), (1e-3, "block-rls")])
def test_on_a_card_auto_goes_by_the_clock_and_keeps_the_settings(tmp_path, monkeypatch, seconds, expected):
    monkeypatch.setattr(cost, "seconds_a_sample", lambda chain, wiring: seconds)
    experiment = experiment_of(tmp_path, CARD | {"controller": {"window": 50000, "band": [80, 300]}})
    chosen = cost.fitted_to_machine(experiment).config.controller
    assert (chosen.algorithm, chosen.window, chosen.band) == (expected, 50000, [80, 300])


def test_it_takes_up_a_fast_sweep_with_no_burst_and_is_then_as_good_as_mixed_rls(tmp_path):
    """Loudspeakers so close together turn a bold first step into a loud one."""
    config = CLOSE_PAIRS | sweeping(20) | {"duration": 7}
    block, mixed = (
        simulate_config(tmp_path, config | {"controller": BLOCK | {"algorithm": name}})
        for name in ("block-rls", "mixed-rls")
    )
    assert not [event for event in block.events() if event["level"] != "info"]
    assert block.summary["attenuation_db"] > max(mixed.summary["attenuation_db"] - 1, 20)


def test_a_large_rig_needs_no_setting_says_what_it_runs_and_repeats_bit_for_bit(tmp_path):
    config = simulated_rig((2, 4, 4)) | {"duration": 5}
    first, second = (simulate_config(tmp_path, config) for _ in range(2))
    assert attenuation_db(first, 1)[3:].min() > 20
    assert np.array_equal(first.signal("control_4"), second.signal("control_4"))
    assert first.summary["algorithm"] == first.events("run_started")[0]["algorithm"] == "block-rls"
    assert "block-rls" in ancd("check", write_config(tmp_path, config)).stdout


def test_it_goes_on_from_a_reset_and_not_from_what_it_had_learnt(tmp_path):
    steps = [{"at": 4, "do": "freeze"}, {"at": 5, "do": "reset"}, {"at": 6, "do": "resume"}]
    run = simulate_config(tmp_path, fan_duct() | {"controller": BLOCK, "duration": 9, "schedule": steps})
    assert not run.signal("control_1")[5 * RATE : int(6.25 * RATE)].any()
    heard = attenuation_db(run, 1)
    assert min(heard[3], heard[4], heard[8]) > 15


@pytest.mark.parametrize(
    ("file", "figure", "changes"),
    [
        ("papers/petersen", "attenuation_db", {}),
        ("reference-mic", "attenuation_db", {"controller.band": [80, 300], "controller.taps": 250}),
    ],
)
@pytest.mark.slow
def test_with_a_virtual_sensor_or_a_band_it_does_as_well_as_mixed_rls(tmp_path, file, figure, changes):
    changes = changes | {"duration": 10}
    block, mixed = (
        simulate_config(
            tmp_path, ROOT / "configs" / f"{file}.yaml", **changes, **{"controller.algorithm": name}
        )
        for name in ("block-rls", "mixed-rls")
    )
    assert block.summary[figure] > max(mixed.summary[figure] - 1, 15)


def engaged(experiment):
    rig, chain = Simulator(experiment), experiment.design_chain(experiment.model, 250)
    designs = (lib.ANCD_INSTALL_NOISE, experiment.noise), (lib.ANCD_INSTALL_CHAIN, chain)
    rig.send([Command(kind, design=design) for kind, design in designs])
    rig.send([Command(lib.ANCD_SET_LIMIT, 1), Command(lib.ANCD_SET_GUARD, 0)])
    rig.send([Command(lib.ANCD_PLAY_NOISE), Command(lib.ANCD_ENGAGE)])
    return rig, chain.controller


@pytest.mark.sanitized
@pytest.mark.parametrize("interference", [None, lib.ANCD_RESET, lib.ANCD_FREEZE, lib.ANCD_INSTALL_WEIGHTS])
def test_the_engine_turns_down_weights_that_were_solved_before_somebody_else_stepped_in(
    tmp_path, interference
):
    rig, _ = engaged(experiment_of(tmp_path, {"simulation": {}, "controller": BLOCK}))
    assert flagged(rig.poll(100).rows, lib.ANCD_SOLVE_AFRESH).tolist() == [True] + [False] * 99
    theirs, offered = (PathsDesign(weights=np.full((250, 1, 1), value)) for value in (0.002, 0.001))
    if interference is not None:
        rig.send([Command(interference, design=theirs if interference == lib.ANCD_INSTALL_WEIGHTS else None)])
    report = rig.poll(400)
    expected = {None: 0.001, lib.ANCD_INSTALL_WEIGHTS: 0.002}.get(interference, 0)
    if interference in (lib.ANCD_RESET, lib.ANCD_INSTALL_WEIGHTS):
        assert flagged(report.rows, lib.ANCD_SOLVE_AFRESH)[0] and (report.weights == expected).all()
    rig.send([Command(lib.ANCD_OFFER_WEIGHTS, 99, design=offered)])
    rig.poll(500)
    assert (rig.poll(10).weights == expected).all()


def test_on_a_card_a_solver_that_falls_behind_holds_nobody_up_skips_ahead_and_says_so(tmp_path, monkeypatch):
    experiment, warnings = experiment_of(tmp_path, {"simulation": {}, "controller": BLOCK}), []
    rig, design = engaged(experiment)
    on_card = replace(experiment, config=experiment.config.model_copy(update={"audio": object()}))
    log = SimpleNamespace(warning=lambda name, **fields: warnings.append((name, fields)))
    session = SimpleNamespace(experiment=on_card, weights=None, clock=0, log=log, count_restarts=print)
    solving, may_go_on, taken, take = Solving(session, design), threading.Event(), [], BlockSolver.take

    def stalled(self, reference, *signals, learn):
        assert may_go_on.wait(60)
        taken.append(len(reference))
        return take(self, reference, *signals, learn=learn)

    monkeypatch.setattr(BlockSolver, "take", stalled)
    for _ in range(80):
        assert solving.take(rig.poll(500).rows, 0) is None
    may_go_on.set()
    offer = wait_until(lambda: solving.take(np.zeros((0, 0)), 0), "weights")
    assert offer.last_row == 20 * RATE - 1 and sum(taken) < 4 * RATE
    assert [name for name, _ in warnings] == ["solver_behind"] and warnings[0][1]["skipped_seconds"] > 1
    rig.send([Command(lib.ANCD_OFFER_WEIGHTS, offer.last_row, design=PathsDesign(weights=offer.weights))])
    rig.poll(500)
    signals = experiment.layout.signals(rig.poll(500).rows)
    assert signals["error"].std() < 0.1 * signals["disturbance"].std()


@pytest.mark.slow
def test_many_microphones_that_hear_the_same_noise_are_no_evidence_of_drift(tmp_path):
    config = simulated_rig((8, 8, 8)) | {"identification": {"follow": True}, "duration": 16}
    run = simulate_config(tmp_path, config | {"controller": {"algorithm": "block-rls", "taps": 500}})
    assert [run.summary[f"estimated_{name}"] for name in ("warming_c", "delay_ms", "gain_db")] == [0, 0, 0]
