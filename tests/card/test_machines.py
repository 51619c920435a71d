"""Machines that are not steady, played in the JACK duct, with only the channels in the config."""

import re

import numpy as np
import pytest
from scipy import signal

from jack_rig import FAN_CARD, LONG_DUCT
from machine_noise import machine_noise
from programs import ancd


@pytest.mark.parametrize(
    "name", ["load", *(pytest.param(name, marks=pytest.mark.slow) for name in ("wobble", "rev"))]
)
def test_it_takes_25_db_off_a_machine_and_leads_with_a_true_figure(lab, record, name):
    machine = signal.resample_poly(machine_noise(name, 1500, seconds=40), 32, 1)  # within the default band
    duct = lab.rig(period=48, fan=0.015, machine=machine, **LONG_DUCT)
    duct.set(control_gain=3, hiss=3)
    daemon = lab.run({"audio": FAN_CARD})
    daemon.wait_for("status", 11)
    heard_db = duct.listen(4).attenuation_db()
    summary = daemon.stop()
    figure = summary["attenuation_db"] or summary["estimated_attenuation_db"]
    record(heard_db=heard_db, figure=figure, probed_s=daemon.events("identified")[0]["seconds"])
    assert heard_db >= 25 and figure == pytest.approx(heard_db, abs=3)
    assert not {"rig_warning", "measurement_spoilt", "guard_tripped", "sound_above_band"} & set(daemon.story)
    assert daemon.story.count("baseline_outdated") <= 2  # it holds again when a load has passed
    printed = ancd("report", daemon.folder).stdout
    assert ("an estimated" in printed) == (not summary["baseline_holds"])
    # Each second's figure is that second's, or it is absent.
    statuses = [each for each in daemon.events("status")[8:] if each["attenuation_db"] is not None]
    assert all(np.abs(each["attenuation_db"] - each["estimated_attenuation_db"]) < 2 for each in statuses)


@pytest.mark.slow
def test_sound_above_the_band_is_told_of_and_the_advised_rate_cancels_it(lab, record):
    machine = signal.resample_poly(machine_noise("wobble", 3000, seconds=40), 16, 1)
    scream = np.sin(2 * np.pi * 880 / 48000 * np.arange(len(machine)))
    duct = lab.rig(period=48, fan=0.015, machine=machine + scream, **LONG_DUCT)
    duct.set(control_gain=3, hiss=3)

    def run(**settings):
        daemon = lab.run({"audio": FAN_CARD} | settings)
        daemon.wait_for("status", 8)
        heard_db = duct.listen(4).attenuation_db()
        daemon.stop()
        return heard_db, ancd("report", daemon.folder).stdout, daemon.story.count("sound_above_band")

    heard_db, printed, warnings = run()
    told_db, rate = map(
        int, re.search(r"only an estimated (\d+) dB quieter; `rate: (\d+)`", printed).groups()
    )
    assert warnings == 1 and heard_db < 22 and told_db == pytest.approx(heard_db, abs=2.5)
    cured_db, printed, warnings = run(rate=rate)
    record(heard_db=heard_db, told_db=told_db, cured_db=cured_db)
    assert cured_db > max(25, heard_db + 4) and not warnings and "`rate:" not in printed
