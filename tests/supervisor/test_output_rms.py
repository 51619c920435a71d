"""`safety.output_rms`, on a fan at 50 Hz that needs three times the limit."""

import numpy as np
import pytest

from ancd.acoustics.noise import recording
from ancd.native import ffi, lib
from ancd.native.designs import ChainDesign, ControllerDesign
from ancd.records.folder import StoredRun
from ancd.records.layout import Layout
from ancd.report.run import run_page
from ancd.rigs.card.wiring import CardEngine
from ancd.rigs.cost import plain_wiring
from ancd.rigs.engine import Command
from loudspeakers import LOW_FAN, attenuation_db, highest_rms, limited_least_squares_db, signals, span
from programs import ancd, simulate_config, write_config
from support import ROOT

SLOWING = LOW_FAN | {
    "duration": 16,
    "identification": {"follow": True},
    "schedule": [{"at": 10, "do": "noise-level", "level": 0.02, "over": 1}],
}


@pytest.fixture(scope="module")
def free(tmp_path_factory):
    return simulate_config(tmp_path_factory.mktemp("free"), SLOWING | {"controller": {"taps": 250}})


@pytest.fixture(scope="module")
def limit(free):
    return float(signals(free, "control")[span(4, 10)].std()) / 3


def alarms(run):
    return [e["event"] for e in run.events() if e["level"] != "info" and e["event"] != "output_held_back"]


@pytest.mark.parametrize("algorithm", ["mixed-rls", "block-rls", "kalman", "sliding-rls"])
def test_a_price_finds_the_best_filter_that_fits_and_returns_when_it_can(tmp_path, free, limit, algorithm):
    controller = {"algorithm": algorithm, "taps": 250}
    run = simulate_config(tmp_path, SLOWING | {"controller": controller, "safety": {"output_rms": limit}})
    assert highest_rms(signals(run, "control")) < 1.05 * limit
    assert attenuation_db(run, 4, 10) > limited_least_squares_db(free, limit, 4, 10) - 1.5
    assert attenuation_db(run, 14, 16) > attenuation_db(free, 14, 16) - 1.5
    assert not alarms(run) and not run.summary["limited_samples"] and "held_back" not in run.summary
    (told,) = run.events("output_held_back")
    assert told["estimated_needed_rms"] == pytest.approx(3 * limit, rel=0.15)


@pytest.mark.parametrize(
    "algorithm", ["fxlms", pytest.param(str(ROOT / "configs/algorithms/nlms.py"), marks=pytest.mark.slow)]
)
def test_a_smooth_gain_holds_the_others_and_their_weights_do_not_wind_up(tmp_path, limit, algorithm):
    # The example takes a dither that is louder than the fallen noise for a divergence, and starts again.
    follows = {"identification": {"follow": algorithm == "fxlms"}}
    config = SLOWING | follows | {"controller": {"algorithm": algorithm, "taps": 250}}
    free, run = (simulate_config(tmp_path, config | {"safety": {"output_rms": rms}}) for rms in (None, limit))
    assert highest_rms(signals(run, "control")) < 1.05 * limit
    # A third of the anti-noise leaves two thirds of the noise.
    assert attenuation_db(run, 4, 10) == pytest.approx(20 * np.log10(1.5), abs=0.7)
    assert attenuation_db(run, 12, 14) > attenuation_db(free, 12, 14) - 2
    assert not alarms(run) and not run.summary["limited_samples"]


def test_filtered_rls_with_its_small_steps_is_back_soon_after_the_fan_slows(tmp_path, limit):
    slows = {"duration": 12, "schedule": [{"at": 6, "do": "fan-speed", "speed": 0.7, "over": 1}]}
    config = LOW_FAN | slows | {"controller": {"algorithm": "filtered-rls", "taps": 250}}
    free, run = (simulate_config(tmp_path, config | {"safety": {"output_rms": rms}}) for rms in (None, limit))
    assert attenuation_db(run, 11, 12) > attenuation_db(free, 11, 12) - 2


def test_each_of_several_loudspeakers_is_held_and_gets_its_own_price(tmp_path):
    duct = {"speakers": [2.9, 1.2], "error_mics": [3.35, 1.9]}
    config = {"simulation": {"duct": duct}, "duration": 10, "controller": {"taps": 100}}
    free = simulate_config(tmp_path, config)
    needs = signals(free, "control")[span(5, 10)].std(axis=0)
    limit = float(needs.min()) / 2
    run = simulate_config(tmp_path, config | {"safety": {"output_rms": limit}})
    assert highest_rms(signals(run, "control")) < 1.05 * limit
    # A common gain alone would leave the one that needs less under its limit.
    assert (
        needs.max() > 1.2 * needs.min()
        and signals(run, "control")[span(5, 10)].std(axis=0).min() > 0.92 * limit
    )


def test_a_limit_that_is_never_reached_changes_nothing(tmp_path):
    runs = [simulate_config(tmp_path, {"duration": 4, "safety": {"output_rms": rms}}) for rms in (None, 0.8)]
    assert np.array_equal(*(signals(run, "control") for run in runs))


@pytest.mark.parametrize("seed", range(4))
def test_no_signal_gets_past_it(seed):
    """Bursts of any size, through a fixed filter, with a probe and a pilot on top."""

    rng, layout = np.random.default_rng(seed), Layout(2000, 0, 1, 1)
    limit = 10 ** rng.uniform(-4, -1)
    noise = rng.standard_normal(24000) * np.repeat(10 ** rng.uniform(-6, 0, 24), 1000)
    fixed = ControllerDesign("fixed", 1, 1, 1, 1, {"fixed": 1}, weights=np.ones(1))
    engine = CardEngine(plain_wiring(layout, 8000, 0))
    engine.send(
        [
            Command(lib.ANCD_INSTALL_NOISE, design=recording(0.3, noise)),
            Command(lib.ANCD_INSTALL_CHAIN, design=ChainDesign(fixed)),
            Command(lib.ANCD_SET_LIMIT, 0.9),
            Command(lib.ANCD_SET_RMS_LIMIT, limit),
            *map(Command, (lib.ANCD_SET_GUARD, lib.ANCD_PLAY_NOISE, lib.ANCD_ENGAGE)),
            Command(lib.ANCD_PILOT, 0.1, at=6000),
            Command(lib.ANCD_PROBE, 0.2, at=16000),
        ]
    )
    heard, played = rng.normal(0, 0.01, (96000, 1)).astype(np.float32), np.empty((96000, 2), np.float32)
    lib.ancd_card_callback(ffi.from_buffer(heard), ffi.from_buffer(played), 96000, ffi.NULL, 0, engine.card)
    assert 0.9 * limit < highest_rms(layout.take(engine.report().rows, "control")) < 1.05 * limit
    assert highest_rms(played[:, 1], 40000) < 1.05 * limit


@pytest.mark.parametrize(("rms", "is_useless"), [(0.16, False), (8.9, True)])
def test_a_check_shows_the_limit_and_doubts_one_that_can_never_bind(tmp_path, rms, is_useless):
    done = ancd("check", write_config(tmp_path, LOW_FAN | {"safety": {"output_rms": rms}}))
    assert f"an rms of {rms}" in done.stdout
    assert ("not in volts" in done.stdout + done.stderr) == is_useless


@pytest.mark.parametrize("rms", [None, 0.29])
def test_advice_to_turn_the_amplifier_up_warns_that_the_limit_depends_on_it(tmp_path, rms):
    config = LOW_FAN | {"duration": 3, "safety": {"output_limit": 0.3, "output_rms": rms}}
    notes = [event["note"] for event in simulate_config(tmp_path, config).events("output_limited")]
    assert notes and all(("lower safety.output_rms" in note) == bool(rms) for note in notes)


def test_the_report_says_what_a_stronger_loudspeaker_would_bring(tmp_path, free, limit):
    config = LOW_FAN | {"duration": 10, "controller": {"taps": 250}, "safety": {"output_rms": limit}}
    run = simulate_config(tmp_path, config)
    facts = run_page(StoredRun(run.folder)).facts
    assert (
        facts["Held back by"].startswith("the loudspeaker's limit") and "% of" in facts["Loudspeaker drive"]
    )
    assert "At the limit" not in facts  # it would say the same again
    promised = float(facts["Held back by"].split("would gain ")[1].split()[0])
    unlimited = attenuation_db(free, 4, 10)
    assert promised == pytest.approx(unlimited - run.summary["attenuation_db"], abs=3)
    assert run.summary["estimated_unlimited_db"] == pytest.approx(unlimited, abs=4)
