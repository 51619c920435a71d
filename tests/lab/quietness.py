"""Whether a scenario gets quiet, and quiet again: against least squares on the run's own signals."""

import math
from dataclasses import replace

import numpy as np
from scipy import linalg, signal

from ancd.native import lib
from ancd.records.layout import flagged
from played import Played
from promises import BACK_SECONDS, JUDGED_SECONDS, NO_FAULT, ONE_FAULT, disturbances, row_of
from support import through_all

WITHIN_DB = 6
_FITTED_SECONDS, _MOST_WEIGHTS = 6, 800


def _true_secondary(played):
    """As the schedule has left it."""
    steps, duct = played.scenario.config.get("schedule", []), played.simulation.duct

    def last(key, usual):
        return [usual, *(step[key] for step in steps if key in step)][-1]

    duct = duct.model_copy(update={"celsius": last("celsius", duct.celsius)})
    delay = sum(step["samples"] for step in steps if step["do"] == "delay")
    path = duct.response(played.rate, duct.speakers, duct.error_mics) * 10 ** (last("gain_db", 0) / 20)
    return np.pad(path, [(delay, 0), (0, 0), (0, 0)])


def _least_squares_residual(filtered, noise, taps):
    """`filtered` is (samples, microphones, inputs). It solves on the correlations of tapered signals."""
    window, size = signal.windows.tukey(len(noise), 0.5), 2 * len(noise)
    x, d = (np.fft.rfft((each.T * window).T, size, axis=0) for each in (filtered, noise))
    lags = np.fft.irfft(np.einsum("fmi,fmj->fij", x.conj(), x), axis=0)
    cross = np.fft.irfft(np.einsum("fmi,fm->fi", x.conj(), d), axis=0)[:taps]
    gram = (
        lags[np.subtract.outer(np.arange(taps), np.arange(taps))]
        .transpose(0, 2, 1, 3)
        .reshape(cross.size, -1)
    )
    gram[np.diag_indices_from(gram)] += 1e-7 * gram.diagonal().mean() + 1e-200
    weights = linalg.cho_solve(linalg.cho_factor(gram), cross.ravel()).reshape(taps, 1, -1)
    return noise - signal.fftconvolve(filtered, weights, axes=0)[: len(noise)].sum(axis=2)


def shortfall_db(played, end):
    """By how much the residual exceeds that of the best fixed filter, in the judged seconds up to `end`."""
    rate, controller = played.rate, played.config_at(end)["controller"]
    span = slice(max(round((end - _FITTED_SECONDS - 0.5) * rate), 0), round(end * rate))
    heard = played.take("error")[span]
    noise = heard - played.take("true_anti_noise")[span, : heard.shape[1]]
    structure, band = controller.get("structure", "feedforward"), controller.get("band", "auto")
    references = [played.take("reference")[span]] * (structure != "feedback")
    references += [np.pad(noise, [(1, 0), (0, 0)])[:-1]] * (structure != "feedforward")
    path = _true_secondary(played)
    filtered = [
        played.in_band(through_all(path[:, :, [speaker]], reference[:, None]), band)
        for speaker in range(path.shape[2])
        for reference in np.hstack(references).T
    ]
    taps = min(played.run.summary["taps"], _MOST_WEIGHTS // len(filtered))
    best = _least_squares_residual(np.stack(filtered, axis=2), played.in_band(noise, band), taps)
    heard, best = (
        np.sum(each[-JUDGED_SECONDS * rate :] ** 2) for each in (played.in_band(heard, band), best)
    )
    return 10 * np.log10(heard / best)


def _replayed(played, scenario, name):
    (folder := played.file.parent / name).mkdir()
    return Played(replace(scenario, sequel=None), folder)


def _shortfall_of_the_bare_algorithm_db(played, since, end):
    """With the exact model, the final delay and no guard, and from zero weights at the time `since`."""
    config = played.config_at(end)
    # A fan has run on while the rig was measured, and the twin is to hear the same part of its noise.
    lead = float(played.rows[0, 0]) / played.rate * played.simulation.fan
    steps = [
        step | {"at": step["at"] + lead}
        for step in config.get("schedule", [])
        if step["do"] in ("noise-level", "fan-speed", "shift-reference")
    ]
    config["simulation"].pop("model_delay", None)
    late = sum(step["samples"] for step in config.get("schedule", []) if step["do"] == "delay") / played.rate
    config["simulation"].setdefault("duct", {})["latency"] = played.simulation.duct.latency + late
    config["safety"] = config.get("safety", {}) | {"on_divergence": "ignore"}
    config |= {"model": "exact", "identification": {"follow": False}, "schedule": steps}
    end += lead
    config |= {"baseline": max(since, 1) + lead, "duration": end}
    twin = _replayed(played, replace(played.scenario, config=config, commands=[]), f"bare-{end}")
    return shortfall_db(twin, end) if twin.seconds > end - 0.01 else math.inf


def _has_asked_for_less(played):
    """The config has told it not to follow a rig that then moved, or not to recover from a trip."""
    config = played.config_at(played.seconds)
    moves = any(step["do"] in ("temperature", "amplifier", "delay") for step in config.get("schedule", []))
    follows = config.get("identification", {}).get("follow", config.get("model", "exact") != "exact")
    recovers = config.get("safety", {}).get("on_divergence", "recover") == "recover"
    has_tripped = played.run.events("guard_tripped") and row_of(played.scenario) != NO_FAULT
    return ((moves or "model_delay" in config["simulation"]) and not follows) or (
        has_tripped and not recovers
    )


def _miss(played, since, end):
    if (short := shortfall_db(played, end)) <= WITHIN_DB:
        return None
    bare = _shortfall_of_the_bare_algorithm_db(played, since, end)
    # Where the algorithm itself cannot get there, it is held against what it can do.
    if not bare < WITHIN_DB / 2 and not short > bare + WITHIN_DB:
        return None
    return f"control: {short:.1f} dB short of least squares at {end:g} s, and the bare algorithm {bare:.1f}"


def gets_quiet(played):
    """With virtual sensing the error microphones are not meant to, so that is left to its own tests."""
    scenario, row = played.scenario, row_of(played.scenario)
    since = max([1, *(end for _, end in disturbances(scenario))])
    end = scenario.config["duration"]
    if "virtual_sensing" in scenario.config or _has_asked_for_less(played):
        return
    if played.below_cut_on:
        return  # least squares would cancel above the cut-on too; see tests/supervisor/test_cut_on.py
    if end < since + BACK_SECONDS[ONE_FAULT] + JUDGED_SECONDS:
        return
    if flagged(played.rows[round(since * played.rate) :], getattr(lib, "ANCD_HELD_BACK", 0)).any():
        return  # least squares under that limit is the yardstick of tests/supervisor/test_output_rms.py
    if played.seconds < end:
        yield f"control: the run ended at {played.seconds:g} s"
        return
    latest = math.ceil(since + BACK_SECONDS[row] + JUDGED_SECONDS)
    miss = _miss(played, since, end if row == NO_FAULT else min(end, latest))
    if miss and end < latest:  # most are back long before they have to be
        longer = _replayed(played, replace(scenario, config=scenario.config | {"duration": latest}), "longer")
        miss = None if _has_asked_for_less(longer) else _miss(longer, since, min(longer.seconds, latest))
    if miss:
        yield miss
