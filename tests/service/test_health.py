"""The verdict on a simulated rig whose troubles are known, and how monitoring reads it."""

import socket
from unittest import mock

import numpy as np
import pytest
import soundfile
from prometheus_client.parser import text_string_to_metric_families

import past
from ancd.cli import health
from ancd.config.files import ConfigSource
from ancd.experiment.loading import load_experiment
from ancd.rigs.session import in_thread
from ancd.service import warm_start, watch
from ancd.service.attendant import Attendant
from ancd.service.daemon import Daemon
from ancd.service.usual import Usual
from ancd.service.verdict import Levels
from ducts import fan_duct
from programs import Daemon as Process
from programs import Run, ancd, wait_until, write_config

RIG = fan_duct() | {
    "noise": {"kind": "fan", "level": 0.03},
    "controller": {"taps": 200},
    "identification": {"follow": True},
}
START = 1_600_000_020


def watched(folder, config, out="run", each_second=lambda attendant, second: None, **options):
    """The reason and the exit status at each second, by a clock that goes with the simulation."""
    verdicts, look, now = {}, Attendant.look, [START + 1000.0 * len(list(folder.glob("*/log.jsonl")))]
    began = now[0]

    def looking(attendant):
        seconds = attendant.status()["seconds"]
        now[0] = began + seconds
        look(attendant)
        if int(seconds) not in verdicts:
            each_second(attendant, int(seconds))
            verdicts[int(seconds)] = attendant.status()["health"]

    with mock.patch.object(Attendant, "look", looking):
        experiment = load_experiment(ConfigSource(write_config(folder, config)))
        Daemon(log_to_stderr=False, clock=lambda: now[0], **options).run(experiment, folder / out)
    return {second: (verdict["code"], verdict["reason"]) for second, verdict in verdicts.items()}


def test_a_mute_a_fan_that_is_off_and_a_dead_amplifier_are_told_apart_and_kept(tmp_path):
    schedule = [
        {"at": 14, "do": "mute"},
        {"at": 16, "do": "resume"},
        {"at": 20, "do": "noise-level", "level": 0},
        {"at": 28, "do": "noise-level", "level": 0.03, "over": 2},
        {"at": 36, "do": "unplug", "channel": "control_1"},
    ]
    verdicts = watched(tmp_path, RIG | {"duration": 45, "schedule": schedule})
    assert {verdicts[second] for second in (*range(4, 14), 19, 35)} == {(0, "cancelling")}
    assert [verdicts[second] for second in (15, 27, 44)] == [(2, "muted"), (0, "fan-off"), (2, "fault")]
    assert {verdicts[second][0] for second in range(19, 28)} == {0}

    ((control, fan_off, noise, attenuation),) = past.select(
        tmp_path, "SELECT control_s, fan_off_s, estimated_noise_db, attenuation_db FROM rows"
    )
    run = Run(tmp_path / "run")
    assert (control, fan_off) == pytest.approx((36 - 1 - 2, 8), abs=2.5) and attenuation > 20
    assert noise == pytest.approx(20 * np.log10(run.signal("disturbance_1")[:28000].std()), abs=2)
    said = ancd("history", tmp_path).stdout
    assert "Not cancelling: loudspeaker control_1 is silent" in said
    assert "`noise-level` (noise level: 0)" in said

    (file,) = tmp_path.glob("history-signals/*loudspeaker_silent.wav")
    clip, error = soundfile.read(file)[0][:, run.summary["channels"].index("error_1")], run.signal("error_1")
    (first,) = np.flatnonzero((error[:-1] == clip[0]) & (error[1:] == clip[1]))
    assert np.array_equal(clip, error[first : first + 15 * 2000])
    assert first / 2000 + 10 == pytest.approx(run.events("loudspeaker_silent")[0]["t"], abs=0.6)


@pytest.fixture(scope="module")
def usual(tmp_path_factory):
    """The history of a good run."""
    watched(folder := tmp_path_factory.mktemp("usual"), RIG | {"duration": 14})
    return (folder / "history.sqlite").read_bytes()


@pytest.mark.parametrize(
    ("changes", "verdict"),
    [
        ({"noise": {"kind": "fan", "level": 0.012}}, (0, "cancelling")),
        ({"schedule": [{"at": 3, "do": "amplifier", "gain_db": -7}], "duration": 18}, (1, "faded")),
        ({"simulation": RIG["simulation"] | {"snr_db": 15}, "duration": 14}, (1, "under-usual")),
        ({"safety": {"output_rms": 0.02}}, (1, "limit")),
        ({"safety": {"output_limit": 0.06}}, (1, "limit")),
    ],
    ids=["slower fan", "faded", "under usual", "output_rms", "output_limit"],
)
def test_a_later_run_is_held_against_the_rigs_usual(tmp_path, usual, changes, verdict):
    (tmp_path / "history.sqlite").write_bytes(usual)
    verdicts = watched(tmp_path, RIG | {"duration": 10} | changes)
    assert verdicts[max(verdicts) - 1] == verdict


def test_the_seconds_in_which_control_learns_are_not_held_against_it(tmp_path, usual):
    (tmp_path / "history.sqlite").write_bytes(usual)
    pauses = [
        {"at": 4, "do": "mute"},
        {"at": 6, "do": "resume"},
        *({"at": at, "do": "reset"} for at in (7, 8)),
    ]
    verdicts = watched(tmp_path, RIG | {"duration": 14, "schedule": pauses})
    assert (1, "under-usual") not in verdicts.values() and verdicts[13] == (0, "cancelling")


def test_a_recording_that_stopped_degrades_until_it_has_begun_again(tmp_path):
    def disk(attendant, second):
        log = attendant._run.log
        if second == 3:
            log.error("recording_stopped", file="signals.wav", reason="No space left on device")
        elif second == 5:
            log.info("recording_resumed", file="signals.wav")

    verdicts = watched(tmp_path, RIG | {"duration": 7}, each_second=disk)
    assert [verdicts[4], verdicts[6]] == [(1, "disk"), (0, "cancelling")]


def test_a_warm_start_that_could_not_be_saved_degrades_only_until_it_has_been(tmp_path, monkeypatch):
    def at_once(work):
        (result := in_thread(work)).exception()
        return result

    def disk(attendant, second):
        if second == 6:
            blocked.rmdir()

    monkeypatch.setattr(warm_start, "in_thread", at_once)
    (blocked := tmp_path / "duct.warm.npz").mkdir()
    verdicts = watched(
        tmp_path, RIG | {"name": "duct", "duration": 13}, each_second=disk, may_start_warm=True
    )
    assert [verdicts[6], verdicts[12]] == [(1, "disk"), (0, "cancelling")]


def test_a_simulation_that_stands_still_while_it_computes_stays_well(tmp_path):
    def stand_still(attendant, second):
        if second == 4:
            with mock.patch.object(watch.time, "monotonic", return_value=watch.time.monotonic() + 4):
                assert attendant._watch.look() == {"in_control": True}

    assert watched(tmp_path, RIG | {"duration": 5}, each_second=stand_still)[4] == (0, "cancelling")


def metrics(text):
    return {
        sample.name: sample for family in text_string_to_metric_families(text) for sample in family.samples
    }


def test_the_line_the_exit_status_prometheus_and_top_agree(tmp_path):
    name = 'a "duct" | \\ é'
    daemon = Process(
        tmp_path, RIG | {"name": name, "controller": {"taps": 200, "band": [60, 500]}}, flags=["--real-time"]
    )
    try:
        daemon.wait_for("status")
        wait_until(lambda: daemon.status()["health"]["code"] == 0, "control")
        line = daemon.ctl("health").stdout
        assert line.startswith('OK a "duct" / \\ é - well: ') and "dB quieter from 60 to 500 Hz" in line
        found = metrics(daemon.ctl("health", "--prometheus").stdout)
        assert (found["ancd_health"].value, found["ancd_up"].value) == (0, 1)
        assert found["ancd_health_reason"].labels == {"rig": name, "reason": "cancelling"}
        daemon.ctl("mute")
        (line,) = daemon.ctl("health", status=2).stdout.splitlines()
        top = " ".join(ancd("top", "--socket", daemon.socket).stdout.split())
        assert line.startswith("CRITICAL") and "muted by you" in line and line.partition(" - ")[2] in top
    finally:
        daemon.kill()
    assert daemon.ctl("health", status=3).stdout.startswith("UNKNOWN - no daemon")
    down = metrics(daemon.ctl("health", "--prometheus", status=3).stdout)["ancd_up"]
    assert down.value == 0 and down.labels.keys() == {"socket"}


def test_a_daemon_that_does_not_answer_is_stalled_and_not_absent(tmp_path, monkeypatch):
    monkeypatch.setattr(health, "_PATIENCE", 0.05)
    monkeypatch.chdir(tmp_path)  # a socket's path must be short
    with socket.socket(socket.AF_UNIX) as frozen:
        frozen.bind("ancd.sock")
        frozen.listen()
        verdict = health.status_of("ancd.sock")["health"]
    assert (verdict["code"], verdict["reason"]) == (2, "stalled")


def test_a_stall_is_in_the_history(tmp_path):
    def stall(attendant, second):
        attendant._watch._looked_at -= 45 * (second == 3)

    watched(tmp_path, RIG | {"duration": 6}, each_second=stall)
    assert "stuck for 45 s" in ancd("history", tmp_path).stdout


def test_a_knob_that_is_up_for_a_third_of_each_day_does_not_set_the_usual_gain():
    day = [Levels(30, -30, -60, gain) for gain in [6] * 8 + [0] * 12]
    assert Usual(day * 7).levels.gain == 0
