"""PortAudio's callback, called by hand."""

import numpy as np
import pytest
from scipy import signal

from ancd.acoustics import noise
from ancd.control.algorithms import Plant, algorithm_settings
from ancd.control.design import design_controller
from ancd.dsp.iir import resampling_lowpass
from ancd.dsp.spectra import is_hiss
from ancd.identification.alignment import with_our_resampling
from ancd.identification.model import RigModel
from ancd.native import ffi, lib
from ancd.native.designs import ChainDesign
from ancd.records.layout import Layout
from ancd.rigs.card.wiring import CardEngine, Wiring
from ancd.rigs.engine import Command

RATES = [44100, 48000, 96000]

pytestmark = pytest.mark.sanitized


def card(sample_rate, *commands, reference_mics=0):
    layout = Layout(2000, reference_mics, 1, 1)
    engine = CardEngine(Wiring(layout, sample_rate, 0, (2, 1)[: 1 + reference_mics], (3,), 1))
    engine.send([Command(lib.ANCD_SET_LIMIT, 0.9), *commands])
    return engine


def play(engine, heard, blocks=(48,)):
    heard = np.ascontiguousarray(
        np.broadcast_to(np.reshape(heard, (len(heard), -1)), (len(heard), 2)), np.float32
    )
    played, start = np.full((len(heard), 3), np.nan, np.float32), 0
    for size in np.resize(blocks, len(heard)):
        if start >= len(heard):
            return played
        part = slice(start, start + size)
        buffers = ffi.from_buffer(heard[part]), ffi.from_buffer(played[part])
        assert lib.ancd_card_callback(*buffers, len(heard[part]), ffi.NULL, 0, engine.card) == 0
        start += size
    return played


def tone_at(samples, hertz, rate):
    """Its complex amplitude, and the rms of all else, once the filters have settled."""
    time = np.arange(len(samples))[len(samples) // 2 :] / rate
    wave = np.exp(2j * np.pi * hertz * time)
    amplitude = 2 * np.mean(samples[len(samples) // 2 :] * wave.conj())
    return amplitude, np.std(samples[len(samples) // 2 :] - (amplitude * wave).real)


def tone_noise():
    return Command(lib.ANCD_INSTALL_NOISE, design=noise.tones(0.1, [200], 2000)), Command(lib.ANCD_PLAY_NOISE)


@pytest.mark.parametrize("rate", RATES)
def test_any_block_size_gives_the_same_samples(rate):
    heard = 0.1 * np.random.default_rng(0).standard_normal(rate // 4)
    engines = [card(rate, *tone_noise()) for _ in range(3)]
    played = [
        play(engine, heard, blocks)
        for engine, blocks in zip(engines, ([48], [1], [7, 1024, 0, 130]), strict=True)
    ]
    rows = [engine.report().rows for engine in engines]
    assert len(rows[0]) == 500
    for other in (1, 2):
        assert np.array_equal(played[0], played[other])
        assert np.array_equal(rows[0], rows[other])
    assert not played[0][:, 1:].any()


@pytest.mark.parametrize("rate", RATES)
def test_resampling_keeps_the_band_is_quick_and_stops_aliases(rate):
    engine, time = card(rate, *tone_noise()), np.arange(rate) / rate
    played = play(engine, 0.2 * np.cos(2 * np.pi * 200 * time) + 0.2 * np.cos(2 * np.pi * 1700 * time))
    out, images = tone_at(played[:, 0], 200, rate)
    heard, aliases = tone_at(engine.report().rows[:, 4], 200, 2000)
    assert abs(out) == pytest.approx(0.1 * np.sqrt(2), rel=0.002)
    assert abs(heard) == pytest.approx(0.2, rel=0.002)
    assert images < 0.01 * abs(out) and aliases < 0.002 * abs(heard)
    # The first sample falls half a millisecond after the first frame.
    assert 0 < -np.angle(heard) / (2 * np.pi * 200) + 0.0005 < 0.001


def test_the_limit_holds_at_the_cards_rate():
    engine = card(48000, Command(lib.ANCD_SET_LIMIT, 0.3), Command(lib.ANCD_PROBE, 5))
    assert 0.299 < np.abs(play(engine, np.zeros(24000))).max() <= 0.3


def test_an_offset_does_not_reach_the_controller():
    engine = card(48000, reference_mics=1)
    play(engine, np.repeat([0.3, -0.2], 144000) + 0.01 * np.random.default_rng(0).standard_normal(288000))
    reference = engine.report().rows[:, 2]
    assert np.abs(reference[np.r_[1500:6000, 7500:12000]]).max() < 0.015


@pytest.mark.parametrize(
    ("value", "event"),
    [
        (np.nan, lib.ANCD_MIC_NAN),
        (np.inf, lib.ANCD_MIC_NAN),
        (1e30, lib.ANCD_MIC_CLIPPING),
        (0, lib.ANCD_MIC_DEAD),
    ],
)
def test_a_bad_microphone_is_reported_and_the_output_stays_finite(value, event):
    chain = ChainDesign(
        design_controller(algorithm_settings("mixed-rls", taps=8), Plant(1, 1, 1, np.ones((1, 1, 1))))
    )
    start = (
        Command(lib.ANCD_INSTALL_CHAIN, design=chain),
        Command(lib.ANCD_WATCH_MICS, 1),
        Command(lib.ANCD_ENGAGE, at=1000),
    )
    engine = card(48000, *tone_noise(), *start)
    heard = signal.lfilter([0.01], [1, -0.9], np.random.default_rng(0).standard_normal(96000))
    heard[48000:60000] = value
    played, report = play(engine, heard), engine.report()
    assert np.isfinite(played).all() and np.isfinite(report.rows).all() and np.isfinite(report.weights).all()
    kinds = [each.kind for each in report.events if each.kind >= lib.ANCD_MIC_DEAD]
    assert kinds == [event, lib.ANCD_MIC_RECOVERED]


def test_each_microphone_has_its_own_flag_for_clipping():
    engine, heard = card(48000, reference_mics=1), np.zeros((480, 2))
    heard[100, 1], heard[300, 0] = 1, -1  # input 2 is the reference, which comes first
    play(engine, heard)
    flags = engine.report().rows[:, 1]
    assert {int(row): flags[row] for row in np.flatnonzero(flags)} == {
        100 // 24: lib.ANCD_CLIPPED,
        300 // 24: lib.ANCD_CLIPPED << 1,
    }


@pytest.mark.parametrize(
    ("change", "verdicts"),
    [
        ({"bang": 0.5}, [lib.ANCD_TRANSIENT_PASSED]),
        ({"noise_gain": 4}, [lib.ANCD_NOISE_LOUDER]),
        ({"control_gain": -1}, [lib.ANCD_GUARD_HOLDS]),  # for good, with no supervisor to test the rig
    ],
    ids=["bang", "louder", "flipped"],
)
def test_the_guard_tells_a_bang_from_louder_noise_and_from_divergence(change, verdicts):
    block, travel = 240, 960  # frames; the loudspeaker is one block from the microphone
    air = RigModel(2000, np.eye(64)[block // 24].reshape(-1, 1, 1))
    plant = Plant(1, 1, 1, with_our_resampling(air, 48000).secondary)
    engine = card(
        48000,
        Command(lib.ANCD_INSTALL_NOISE, design=noise.band(0.04, (50, 500), 2000)),
        Command(lib.ANCD_PLAY_NOISE),
        Command(
            lib.ANCD_INSTALL_CHAIN,
            design=ChainDesign(design_controller(algorithm_settings("mixed-rls"), plant)),
        ),
        Command(lib.ANCD_ENGAGE, at=2000),
    )
    time = np.arange(8 * 48000) / 48000 - 4
    knobs = {"noise_gain": 1, "control_gain": 1, "bang": 0}
    noise_gain, control_gain, bang = (np.where(time < 0, knobs[k], (knobs | change)[k]) for k in knobs)
    heard = bang * np.exp(-40 * np.abs(time)) * np.sin(600 * time)
    heard += 1e-3 * np.random.default_rng(0).standard_normal(len(time))
    for now in range(0, len(time) - travel, block):
        played = play(engine, heard[now : now + block], [block])
        heard[now + travel : now + travel + block] += noise_gain[now] * played[:, 0]
        heard[now + block : now + 2 * block] += control_gain[now] * played[:, 2]

    guard = lib.ANCD_TRANSIENT_PASSED, lib.ANCD_NOISE_LOUDER, lib.ANCD_GUARD_RETRY, lib.ANCD_GUARD_HOLDS
    assert [event.kind for event in engine.report().events if event.kind in guard] == verdicts
    left = heard[-48000:-travel].std() / (0.04 * noise_gain[-1])
    assert left == pytest.approx(1, abs=0.1) if lib.ANCD_GUARD_HOLDS in verdicts else left < 0.1


@pytest.mark.parametrize(("hertz", "share"), [(100, 0), (1100, 0.75), (8000, 0)])
def test_it_meters_the_octave_above_the_band_at_the_error_microphone(hertz, share):
    engine, tone = card(44100, reference_mics=1), 0.1 * np.sin(2 * np.pi * hertz * np.arange(44100) / 44100)
    play(engine, np.stack([tone, 3 * tone], axis=1))  # the second is the reference
    assert engine.counters().above_band / 2000 / tone.var() == pytest.approx(share, abs=0.02)


@pytest.mark.parametrize("seconds", [1, 3, 10])
def test_an_inputs_hiss_is_known_as_such_behind_the_resampler(seconds):
    hiss = np.random.default_rng(0).standard_normal((seconds * 8000, 40))
    heard = signal.sosfilt(resampling_lowpass(2000, 8000), hiss, axis=0)[::4]
    assert is_hiss(heard).all() and not is_hiss(heard[1:] + heard[:-1]).any()
