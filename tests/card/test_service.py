"""A daemon on a card, as its operator and its service manager meet it."""

import csv
import re
import signal
import socket

import numpy as np
import pytest
import yaml

from jack_rig import CARD
from programs import ancd, wait_until, write_config


@pytest.mark.slow
def test_commands_and_reloads_are_heard_in_the_duct(lab):
    duct = lab.rig()
    daemon = lab.run({"audio": CARD})
    daemon.wait_for("control_started")
    assert duct.seconds_until_quiet() < 5

    assert daemon.ctl("mute").stdout == "muted\n"
    duct.wait_for_silence(0.5)
    daemon.ctl("resume")
    assert duct.seconds_until_quiet() < 3
    assert daemon.ctl("freeze").stdout == "frozen\n"

    # Frozen, it can only stay quiet if the new controller inherits the weights.
    daemon.config.write_text(
        yaml.safe_dump({"audio": CARD, "controller": {"algorithm": "kalman", "taps": 300}})
    )
    daemon.process.send_signal(signal.SIGHUP)
    daemon.wait_for("reloaded")
    assert duct.listen(1).attenuation_db() > 20
    daemon.config.write_text(yaml.safe_dump({"audio": CARD, "controller": {"tapz": 100}}))
    assert "did you mean `taps`" in daemon.ctl("reload", status=2).stderr
    assert {"algorithm": "kalman", "taps": 300}.items() <= daemon.status().items()

    daemon.ctl("reset")
    duct.wait_for_silence(0.2)
    assert abs(duct.listen(0.5).attenuation_db()) < 0.1
    daemon.ctl("resume")
    assert duct.seconds_until_quiet() < 4
    assert daemon.story.count("card_opened") == 1

    daemon.config.write_text(yaml.safe_dump({"audio": CARD | {"block": 24}, "noise": {"level": 0.05}}))
    daemon.ctl("reload")
    daemon.wait_for("card_opened", 2)
    assert duct.seconds_until_quiet() < 20

    start = duct.now
    assert daemon.finish(signal.SIGINT)["state"] == "stopped"
    noise = duct.read(start - 0.1).played[:, 0]
    last = np.flatnonzero(np.abs(noise) > 1e-4)[-1]
    assert np.abs(noise[last - 480 : last]).max() < 0.05, "the noise must fade, not stop"
    assert (daemon.folder / "report.html").exists()


@pytest.mark.slow
def test_the_service_manager_hears_ready_status_watchdog_and_stopping(lab):
    duct = lab.rig()
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as manager:
        manager.bind("")
        manager.settimeout(60)
        address = "@" + manager.getsockname()[1:].decode()
        daemon = lab.run(
            {"audio": CARD}, env=lab.server.env | {"NOTIFY_SOCKET": address, "WATCHDOG_USEC": "900000"}
        )
        assert manager.recv(1000).startswith(b"READY=1\n")
        assert "card_opened" in daemon.story
        quiet = re.compile(rb"WATCHDOG=1\nSTATUS=adapting, attenuation [3-9]\d\.")
        wait_until(lambda: quiet.search(manager.recv(1000)), "a status")

        daemon.process.send_signal(signal.SIGSTOP)
        duct.listen(0.3)
        manager.setblocking(False)
        while _has_message(manager):
            pass
        duct.listen(1.5)
        assert not _has_message(manager), "a stalled supervisor must starve the watchdog"
        daemon.process.send_signal(signal.SIGCONT)
        manager.settimeout(60)
        daemon.ctl("stop")
        wait_until(lambda: manager.recv(1000) == b"STOPPING=1", "STOPPING")
    assert daemon.finish()["state"] == "stopped"


def _has_message(manager):
    try:
        return manager.recv(1000)
    except BlockingIOError:
        return False


@pytest.mark.slow
def test_a_sweep_on_a_card_runs_one_after_another(lab):
    lab.rig()
    file = write_config(lab.folder, {"audio": CARD, "duration": 5, "controller": {"taps": 250}})
    env = lab.server.env | {"XDG_RUNTIME_DIR": str(lab.folder)}
    ancd("sweep", file, "--vary", "controller.algorithm=kalman,fxlms", "--out", lab.folder / "sweep", env=env)
    kalman, fxlms = csv.DictReader((lab.folder / "sweep" / "results.csv").read_text().splitlines())
    assert float(kalman["attenuation_db"]) > 25 > float(fxlms["attenuation_db"]) > 5


@pytest.mark.slow
def test_with_wait_a_late_card_and_a_late_amplifier_are_waited_for_ever_more_rarely(lab):
    lab.server.start(period=144)
    (lab.folder / "failures").write_text("2")  # as a process that was killed leaves it
    env = lab.server.env | {"RUNTIME_DIRECTORY": str(lab.folder)}
    daemon = lab.run({"audio": CARD, "identification": {"longest": 4}}, flags=["--wait"], env=env)
    daemon.wait_for("waiting_for_device")
    duct = lab.duct()
    duct.set(control_gain=0)
    assert daemon.wait_for("backing_off")["seconds"] == 2
    duct.set(control_gain=1)
    assert "does not hear" in daemon.events("recovery_failed")[0]["reason"]
    assert duct.seconds_until_quiet() < 20
    assert (lab.folder / "failures").read_text() == "4"
    daemon.stop()
    assert (lab.folder / "failures").read_text() == "0"
