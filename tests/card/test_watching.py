"""Levels in decibels of sound pressure, and the live page."""

import re
import signal

import numpy as np
import pytest
import yaml

from browser import page_at, viewer
from jack_rig import FAN_CARD, LONG_DUCT
from programs import ancd, wait_until, write_config

NAME = "<b>duct</b> & fan"
# The row of the highest pixel in the colour of the spectrum without control, over the canvas's width.
HIGHEST = """() => {
  const canvas = document.getElementById("spectrum"), {width, height} = canvas;
  const pixels = canvas.getContext("2d").getImageData(0, 0, width, height).data;
  for (let i = 0; i < pixels.length; i += 4)
    if (pixels[i] > 180 && pixels[i + 2] < 40 && pixels[i + 3] > 100) return (i / 4) % width / width;
}"""


@pytest.mark.slow
def test_listen_names_each_trouble_calibrates_and_plays_nothing(lab):
    duct = lab.rig(fan=0.03, **LONG_DUCT)
    file = write_config(lab.folder, {"audio": FAN_CARD})

    def listen(*flags, status=0):
        return ancd("listen", file, *flags, env=lab.server.env, status=status)

    duct.set(mic_gain=0)
    printed = listen().stdout
    assert re.search(r"1 +error_1 .* silent", printed) and re.search(r"2 +reference_1 .* good", printed)
    assert "no input has a calibrator's tone" in listen("--calibrator", 94, status=1).stderr
    duct.set(calibrator=0.05)
    line = listen("--calibrator", 94).stdout.splitlines()[-1]
    assert yaml.safe_load(line) == {
        "full_scale_db_spl": {2: pytest.approx(94 - 20 * np.log10(0.05), abs=0.02)}
    }
    duct.set(calibrator=0.5)
    assert re.search(
        r"reference_1 .* -9\.0 +-6\.0 +114\.0 +114\.0",
        listen("--set", f"audio.{line.strip().replace(': ', '=', 1)}").stdout,
    )
    assert not duct.read().played.any()


@pytest.mark.slow
def test_the_page_shows_the_tone_mutes_the_duct_and_costs_control_nothing(lab):
    duct = lab.rig(period=48, fan=0.01, **LONG_DUCT)
    duct.set(tone=0.1)
    audio = FAN_CARD | {"full_scale_db_spl": {1: 110}}
    daemon = lab.run({"name": NAME, "audio": audio, "controller": {"structure": "hybrid", "taps": 300}})
    daemon.wait_for("control_started")
    assert duct.seconds_until_quiet() < 6
    with viewer(daemon.socket) as (address, process):
        with page_at(address) as page:
            page.wait_for_selector("#peak:has-text('173 Hz')")
            before, after = map(float, re.findall(r"\d+\.\d", page.inner_text("#peak")))
            assert before == pytest.approx(90, abs=0.3) and after < 70
            assert page.evaluate(HIGHEST) == pytest.approx(0.07 + 0.91 * 173 / 800, abs=0.015)
            assert page.inner_text("h1") == NAME
            page.get_by_role("button", name="Control off").click()
            duct.wait_for_silence(0.5)
            page.wait_for_selector("#state:has-text('muted')")
            duct.listen(2)
            muted = daemon.status_with()["sound_levels"]["error_1"]
            page.get_by_role("button", name="Control on").click()
            assert duct.seconds_until_quiet() < 4
        process.send_signal(signal.SIGSTOP)
        assert duct.listen(1).attenuation_db() > 20
    assert duct.listen(1).attenuation_db() > 20
    assert "signals_lost" not in daemon.story

    # The tone is 90 dB, the fan adds under 0.1 dB, and A weighting takes 12.4 dB off at 173 Hz.
    assert (muted["before_db_spl"], muted["after_db_spl"]) == pytest.approx((90.07, 90.07), abs=0.1)
    assert muted["after_db_a"] == pytest.approx(90 - 12.4, abs=0.7)
    assert "dB(A), over 40 to 800 Hz" in ancd("top", "--socket", daemon.socket).stdout
    assert daemon.stop()["sound_levels"]["error_1"]["after_db_spl"] < 85
    wait_until(lambda: "dB SPL" in (daemon.folder / "report.html").read_text(), "the report")
