"""`ancd verify` on simulated ducts. `python -m benchmarks proof` counts how often it covers the truth."""

import numpy as np
import pytest
from scipy import signal

from ancd.config.files import ConfigSource
from ancd.errors import InputError
from ancd.records.bands import Reduction
from ancd.records.cycles import Plan
from ancd.records.folder import StoredRun
from ancd.records.verification import write_verification
from ancd.report.verification import verification_page
from programs import ancd, simulate_config, write_config
from support import db
from verifying import Verified, read_bands

SHORT = ("--cycles", 4, "--seconds", 2, "--settle", 2)


def test_it_gives_the_truth_while_the_noise_swells_and_shows_what_got_louder(tmp_path):
    simulation = {"duct": {"monitor_mics": [2.4, 3.1]}, "snr_db": 45, "full_scale_db_spl": 120}
    schedule = [
        {"at": 1, "do": "noise-level", "level": 0.06, "over": 26},
        {"at": 10, "do": "unplug", "channel": "monitor_2"},
        {"at": 12, "do": "plug", "channel": "monitor_2"},
    ]
    config = {"name": "<b>", "simulation": simulation, "noise": {"level": 0.02}, "schedule": schedule}
    run = Verified(tmp_path, config | {"controller": {"taps": 64}}, *SHORT)
    for mic in ("error_1", "monitor_1"):
        truth = run.simulated_truth(mic)
        distance, uncertainty = np.transpose(list(run.misses(mic, truth).values()))
        assert len(distance) > 10 and np.mean(distance <= uncertainty) > 0.8
        assert run.bands[mic, "Z"]["reduction_db"] == pytest.approx(truth["Z"], abs=0.7)
    assert "800" not in run.unmarked("error_1")

    # Upstream of the loudspeaker, its reflection adds to the noise.
    louder = [band for band in run.unmarked("monitor_1") if truth[band] < -3 and band not in "AZ"]
    listed = run.printed.partition("at monitor_1,")[2].splitlines()[0]
    assert louder and all(f" {band} Hz by" in listed for band in louder)
    assert "monitor_2 was unplugged in 1 of 4 cycles" in run.printed
    assert run.bands["monitor_2", "Z"]["uncertainty_db"] < 2

    page = (run.folder / "report.html").read_text()
    assert all(
        text in page for text in ("ISO 11820", "no conformity", "Off (dB SPL)", "Octaves at", "&lt;b&gt;")
    )
    ancd("report", run.folder)
    assert (run.folder / "report.html").read_text() == page
    assert "already holds" in ancd("verify", tmp_path / "verified.yaml", "--out", run.folder, status=2).stderr


def test_it_needs_no_model_and_keeps_a_frozen_filter_frozen(tmp_path):
    schedule = [{"at": 2.5, "do": "freeze"}, {"at": 6, "do": "mute"}]
    config = {"simulation": {}, "noise": {"frequencies": 150}, "controller": {"algorithm": "meckf"}}
    run = Verified(tmp_path, config | {"schedule": schedule}, "--cycles", 2, "--seconds", 1, "--settle", 2)
    assert run.bands["error_1", "160"]["reduction_db"] == pytest.approx(
        run.simulated_truth("error_1")["160"], abs=0.1
    )
    assert "adapting" not in {event["state"] for event in run.events("status")[3:]}
    assert (
        "A monitor microphone downstream" in run.printed
        and "dBFS" in (run.folder / "report.html").read_text()
    )


@pytest.mark.parametrize(("cycles", "most_db"), [(5, 1), (20, 2)])
def test_a_noise_that_swells_in_step_with_the_cycles_does_not_pass_for_control(cycles, most_db):
    """Control does nothing, and the power swings by 9.5 dB. Cycles that are all alike claim 5.9 dB."""
    periods, phases = np.meshgrid(np.geomspace(2, 200, 400), np.arange(0, 2 * np.pi, 0.4))
    turns, phases = 2 * np.pi / periods.ravel(), phases.ravel()

    def energy(spans):
        rises = (np.sin(turns * end + phases) - np.sin(turns * start + phases) for start, end in spans)
        return 5 + 0.8 * sum(rises) / turns

    plan = Plan(cycles, 5, 11).cycles
    found = Reduction(
        np.array([energy(each.off) for each in plan]), np.array([energy(each.on) for each in plan])
    )
    claimed = np.abs(found.db) - found.uncertainty_db
    assert np.mean(claimed <= 0) > 0.93 and claimed.max() < most_db


def test_each_state_is_measured_for_as_long_and_never_within_a_second_of_a_switch():
    plan = Plan(30, 3, 11)
    times, states = np.transpose([(0, True), *plan.switches])
    for cycle in plan.cycles:
        for is_on, spans in ((True, cycle.on), (False, cycle.off)):
            assert np.diff(spans).sum() == 3 and np.mean(spans) == np.mean(cycle.whole)
            for start, end in spans:
                last = np.searchsorted(times, end) - 1
                assert states[last] == is_on and times[last] <= start - 1


def test_a_quiet_spot_is_told_from_the_power_that_leaves_in_the_same_cycles(tmp_path):
    duct = {"width": 0.4, "height": 0.3, "speakers": [[2, 0, 0]], "monitor_mics": [2.8]}
    noise, controller = {"frequencies": [480], "level": 0.01}, {"band": "full", "taps": 8}
    config = {"simulation": {"duct": duct | {"error_mics": [[3.35, 0.2, 0.15]]}}, "noise": noise}
    run = Verified(
        tmp_path, config | {"controller": controller}, "--cycles", 2, "--seconds", 1, "--settle", 2
    )
    leaving = run.stored["transmitted"]["Z"]["reduction_db"]
    assert leaving == pytest.approx(run.summary["transmitted_attenuation_db"], abs=0.2)
    gap = float(run.printed.partition("figure differs by")[2].split()[0])
    assert gap == pytest.approx(run.bands["error_1", "Z"]["reduction_db"] - leaving, abs=0.06) and gap > 15
    assert "as they are in a quiet spot" in run.printed and "above 429 Hz" in run.printed


def test_the_loud_duct_of_a_mute_leaves_no_loud_dither_behind(tmp_path):
    schedule = [{"at": 5, "do": "mute"}, {"at": 9, "do": "resume"}]
    config = {"simulation": {"snr_db": 40}, "noise": {"frequencies": [100]}, "controller": {"taps": 16}}
    config |= {"identification": {"follow": True}, "schedule": schedule, "duration": 10}
    run = simulate_config(tmp_path, config)
    dither = signal.sosfilt(signal.butter(8, 500, "high", fs=2000, output="sos"), run.signal("control_1"))
    assert db(dither[18100:], dither[9000:10000]) < 3 and abs(db(dither[19600:], dither[9000:10000])) < 3


def test_all_the_time_for_which_control_was_out_is_owned_up_to(tmp_path):
    schedule = [{"at": 3, "do": "talk", "level_db": 20, "over": 1}]
    config = {"simulation": {}, "schedule": schedule, "controller": {"taps": 64}}
    run = Verified(tmp_path, config, "--cycles", 2, "--seconds", 4, "--settle", 2)
    played = np.concatenate([run.signal("control_1")[int(2000 * a) : int(2000 * b)] for a, b in run.on_spans])
    assert 0.2 < np.sum(played == 0) / 2000 <= run.stored["interrupted_s"] < 2
    assert f"interrupted for {run.stored['interrupted_s']:.1f} s" in run.printed


def test_a_fan_that_is_off_gives_no_figure(tmp_path):
    config = {
        "simulation": {"duct": {"diameter": 0.1}},
        "schedule": [{"at": 0, "do": "noise-level", "level": 0}],
    }
    run = Verified(
        tmp_path, config | {"controller": {"taps": 8}}, "--cycles", 2, "--seconds", 1, "--settle", 1
    )
    assert "There is no result" in run.printed and "error_1 was hearing only its own noise" in run.printed
    assert not run.bands and not run.stored["transmitted"]


def test_white_noise_that_is_cancelled_is_not_taken_for_hiss(tmp_path):
    np.savez(tmp_path / "paths.npz", primary=np.eye(16)[12], secondary=np.eye(16)[1])
    paths = {name: {"file": "paths.npz", "variable": name} for name in ("primary", "secondary")}
    config = {
        "simulation": {"paths": paths},
        "noise": {"kind": "white"},
        "controller": {"taps": 16, "band": "full"},
    }
    run = Verified(tmp_path, config, "--cycles", 2, "--seconds", 1, "--settle", 1)
    assert run.bands["error_1", "Z"]["reduction_db"] == pytest.approx(30, abs=2)


def test_a_run_that_ends_early_gives_its_finished_cycles_or_no_figure_at_all(tmp_path):
    def cut_short(seconds):
        plan = Plan(9, 1, 1.5)
        schedule = [{"at": at, "do": "resume" if is_on else "mute"} for at, is_on in plan.switches[:4]]
        controller = {"algorithm": "fxlms", "taps": 8, "step_size": 1e-6}
        folder = simulate_config(
            tmp_path, {"duration": seconds, "schedule": schedule, "controller": controller}
        ).folder
        run = StoredRun(folder)
        run.summary["state"] = "stopped"
        return run, ConfigSource(folder / "config.yaml", {}).load()[0], plan, None

    write_verification(*(late := cut_short(10)))
    page = verification_page(late[0])
    assert "from 2 of 9 cycles" in page.warnings[0] and "no change in dB(A) is proven" in page.headline

    early = cut_short(9)
    assert read_bands(early[0].folder)
    with pytest.raises(InputError, match="fewer than two times"):
        write_verification(*early)
    assert not read_bands(early[0].folder)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--cycles", "1"], "--cycles"),
        (["--cycles", "99", "--seconds", "99"], "7200 s"),
        (["--seconds", "nan"], "--seconds"),
    ],
)
def test_a_plan_that_cannot_work_is_refused(tmp_path, flags, message):
    file = write_config(tmp_path, {"simulation": {}})
    assert message in ancd("verify", file, "--out", tmp_path / "out", *flags, status=2).stderr
    assert not (tmp_path / "out").exists()
