"""Above a duct's cut-on: no harm with too few channels, quiet with enough, and the truth about both."""

import re

import numpy as np
import pytest
from scipy import signal

from ancd.report.duct_facts import duct_facts
from ancd.report.run import brief_page
from programs import ancd, simulate_config, write_config
from support import ROOT, db

SECTION = {"width": 0.4, "height": 0.3}
DUCT = SECTION | {
    "length": 6,
    "speakers": [[3.5, 0, 0]],
    "error_mics": [[5, 0.2, 0.15]],
    "monitor_mics": [5.5],
}
CONFIG = {"simulation": {"duct": DUCT}, "noise": {"band": [50, 700], "level": 0.03}, "duration": 6}
TONES = {"noise": {"frequencies": [150, 470, 600], "level": 0.03}}


def leaving_db(run, low, high):
    def power(kind):
        modes = [run.signal(f"{kind}_{mode}")[-3000:] for mode in range(1, 6)]
        hertz, density = signal.welch(np.array(modes), 2000, nperseg=1000)
        return density[:, (low < hertz) & (hertz < high)].sum()

    return 10 * np.log10(power("outlet_disturbance") / power("outlet"))


def test_one_channel_over_all_frequencies_makes_a_quiet_spot_and_the_result_says_so(tmp_path):
    run = simulate_config(tmp_path, CONFIG | {"controller": {"band": "full"}})
    summary, page = run.summary, brief_page(run.summary)
    assert summary["attenuation_db"] > 25 and summary["attenuation_by_mic_db"]["monitor_1"] < 0
    assert summary["transmitted_attenuation_db"] == pytest.approx(leaving_db(run, 0, 1000), abs=0.3)
    assert leaving_db(run, 440, 700) < -2
    assert "But the power that leaves the duct rose by" in page.headline
    assert "quiet spot" in page.facts["Transmitted power"]


@pytest.mark.parametrize(
    "changes",
    [
        pytest.param({}, marks=pytest.mark.sanitized),
        {"controller.algorithm": "block-rls"},
        {"controller.band": [60, 300]},
        TONES | {"controller.algorithm": "fxlms"},
        TONES | {"controller.structure": "feedback"},
    ],
)
def test_control_leaves_alone_what_lies_above_the_cut_on(tmp_path, changes):
    run = simulate_config(tmp_path, CONFIG, **changes)
    assert run.summary["band_hz"][1] < 429
    assert leaving_db(run, 60, 300) > 20
    assert all(abs(leaving_db(run, *band)) < 0.6 for band in ((420, 560), (560, 710)))
    assert run.summary["transmitted_in_band_db"] > 20 > run.summary["transmitted_attenuation_db"] > 0


@pytest.mark.parametrize(
    ("in_band", "reasons"),
    [
        (17, "as the rest of the noise [^.]*$"),
        (14, "as the rest .* Besides, they are in a quiet"),
        (2, "as they [^.]*$"),
    ],
)
def test_the_larger_reason_for_a_difference_is_named_first(in_band, reasons):
    figures = {"attenuation_db": 18, "transmitted_attenuation_db": 1.5, "transmitted_in_band_db": in_band}
    assert re.search(reasons, duct_facts(figures | {"rate": 2000})["Transmitted power"])


def test_a_replay_keeps_to_the_cut_on_and_the_filter_still_grows(tmp_path):
    run = simulate_config(tmp_path, CONFIG | {"simulation": {"duct": DUCT, "snr_db": 40}, "duration": 8})
    assert run.summary["taps"] > 250
    replay = simulate_config(tmp_path, {"simulation": {"replay": str(run.folder)}})
    above = signal.butter(12, 470, "high", fs=2000, output="sos")
    heard, noise = (
        signal.sosfilt(above, replay.signal(name))[-4000:] for name in ("error_1", "disturbance_1")
    )
    assert abs(db(noise, heard)) < 0.5


def test_below_the_cut_on_power_and_microphone_agree_as_the_air_warms(tmp_path):
    warming = [{"at": 2, "do": "temperature", "celsius": 22, "over": 1}]
    config = CONFIG | {"noise": {"band": [80, 250]}, "schedule": warming, "controller": {"taps": 24}}
    summary = simulate_config(tmp_path, config, **{"simulation.duct.flow": 15}).summary
    assert summary["transmitted_attenuation_db"] == pytest.approx(summary["attenuation_db"], abs=2)
    assert "But" not in brief_page(summary).headline


@pytest.mark.slow
def test_three_channels_quiet_three_modes(tmp_path):
    summary = simulate_config(tmp_path, ROOT / "configs" / "three-modes.yaml", duration=12).summary
    assert 600 < summary["band_hz"][1] < 715
    assert summary["transmitted_attenuation_db"] > 25


def test_check_names_the_cut_on_the_near_field_and_the_margin(tmp_path):
    def check(duct, **more):
        return ancd("check", write_config(tmp_path, {"simulation": {"duct": duct}} | more)).stdout

    def margin_ms(text):
        return float(text.partition("Causality margin")[2].split()[0])

    duct = DUCT | {"reference_mics": [0.5]}
    still, windy = check(duct), check(duct | {"flow": 30, "error_mics": [3.6]}, controller={"band": "full"})
    assert "stops below the cut-on at 429 Hz" in still and "warning" not in still
    assert margin_ms(still) - margin_ms(windy) == pytest.approx(3000 / 343.2 - 3000 / 373.2, abs=0.1)
    assert 1 < 3000 / 343.2 - margin_ms(still) < 2.5  # the latency, and the converters' filter
    assert "error_1 is in the near field of control_1" in windy and "quiet spot and a louder duct" in windy


def test_a_card_with_a_known_section_stops_at_its_cut_on(tmp_path):
    channels = {"error": [1, 2], "reference": 3, "control": [1, 2, 3]}
    config = {
        "audio": {"device": "absent", "duct": SECTION, "channels": channels},
        "controller": {"taps": 16},
    }
    assert "stops below the cut-on at 572 Hz" in ancd("check", write_config(tmp_path, config)).stdout
