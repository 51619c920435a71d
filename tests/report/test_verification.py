"""`ancd verify` on simulated ducts. `python -m benchmarks proof` counts how often it covers the truth."""

import numpy as np
import pytest

from programs import ancd, write_config
from verifying import Verified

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
