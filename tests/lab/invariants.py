"""Plays a scenario through `check`, `run` and `report`, and holds it against the simulator's truth."""

import json
import re
import shutil
import signal
import traceback

import numpy as np
import yaml
from click.testing import CliRunner
from scipy import ndimage

import past
from ancd import cli
from ancd.errors import Diverged, InputError, RigError
from ancd.native import lib
from loudspeakers import highest_rms
from played import Played
from programs import write_config
from promises import NO_FAULT, OVERLAPPING, row_of
from quietness import gets_quiet
from support import block_powers

_HANG_SECONDS = 200  # of CPU time
_FADE_SECONDS = 0.03


def loudness(played):
    """Each half second of control, in dB over the loudest within 2 s without it; and each tenth likewise.

    The noise includes the microphones' hiss. While a measurement has stopped it, it counts as it last was.
    """
    mics, size = played.layout.error_mics, played.rate // 10
    band = (18, None) if played.config_at(0)["controller"].get("band") == "full" else "auto"
    noise, sound = (x[:, :mics] for x in played.noise_and_sound())
    wind = played.take("turbulence") if played.layout.windy else 0
    powers = [np.sum(played.in_band(x + wind, band) ** 2, axis=1) for x in (noise, sound)]
    tenths = [power[: len(power) // size * size].reshape(-1, size).mean(axis=1) for power in powers]
    noise, sound = (np.convolve(each, np.ones(5) / 5, "valid") for each in tenths)
    if not played.simulation.fan:
        is_on = (played.rows[::size, 1].astype(int) & lib.ANCD_ENGAGED != 0)[4 : 4 + len(noise)]
        noise = np.maximum(noise, noise[np.maximum.accumulate(np.arange(len(noise)) * is_on)])
    hiss = (
        np.median((played.take("error") - played.noise_and_sound()[1][:, :mics] - wind) ** 2, axis=0).sum()
        / 0.455
    )
    near = ndimage.maximum_filter1d(noise, 41) + hiss
    return 10 * np.log10(sound / near + 1e-300), 10 * np.log10(tenths[1] / np.pad(near, 2, "edge") + 1e-300)


def never_loud(played):
    halves, tenths = loudness(played)
    if halves.max() > (6 if row_of(played.scenario) == NO_FAULT else 10):
        yield f"loud: {halves.max():.1f} dB over the noise at {halves.argmax() / 10:.1f} s"
    in_a_row = np.convolve(tenths > 6, np.ones(11), "valid")
    if in_a_row.max() == 11:
        yield f"long: over 6 dB for more than a second from {in_a_row.argmax() / 10:.1f} s"


def _is_pulled_unseen(played, now):
    """The two cases that docs/safety.md names: too late in the second, or from a level near the hiss."""
    for mic, heard in enumerate(played.take("error").T, 1):
        for start, end in played.unplugged(f"error_{mic}"):
            if now - 0.1 < start < now:
                return True
            if 2 < start < now < min(end + 1, start + 5):
                first, size = round(start * played.rate), played.rate // 10
                before = block_powers(heard[first - 20 * size : first], size).min()
                if before < (30 if end - start < 0.25 else 2) * np.mean(heard[first : first + size] ** 2):
                    return True
    return False


def _muted(played):
    """By the scenario's own steps and commands, after the baseline."""
    spans = played.spans({"do": "mute"}, {"do": "resume"})
    clipped = np.clip(np.reshape(spans, (-1, 2)), played.run.summary["baseline_s"], played.seconds)
    return [(first, last) for first, last in clipped if first < last]


def _end_of_control(muted, start, end):
    """A run that ends in a mute, or just after one, is scored by the last two seconds or more of control."""
    edges = np.clip([start, *np.ravel(muted), end], start, end).reshape(-1, 2)
    return max((last for first, last in edges if last - first >= 2), default=end)


def figures_are_true(played):
    slack = 3 if row_of(played.scenario) == OVERLAPPING else 1
    for status in played.run.events("status"):
        figure, now = status["attenuation_db"], status["t"]
        rebanded = any(now - 1.3 < at < now and "controller.band" in keys for at, _, keys in played.sent)
        pulled = _is_pulled_unseen(played, now)
        if (
            figure is not None
            and not (rebanded or pulled)
            and abs(figure - (true := played.true_db(now - 1, now))) > slack
        ):
            yield f"status: {figure} dB at {now} s, where it was {true:.1f}"
    summary, muted = played.run.summary, _muted(played)
    end = _end_of_control(muted, summary["baseline_s"], summary.get("doubted_from_s", played.seconds))
    for first, last in muted:
        if not any(start <= first + 0.01 and last - 0.01 <= stop for start, stop in summary["pauses_s"]):
            yield f"summary: pauses_s omits the mute from {first} to {last} s"
    if (figure := summary["attenuation_db"]) is None:
        if not summary.get("no_figure"):
            yield "summary: no figure, and no reason"
        return
    # The last quarter, or as much of it as has settled after a pause.
    settled = [last + min(5, 0.75 * (end - last)) for first, last in summary["pauses_s"] if first < end][-1:]
    true = played.true_db(max(0.75 * end, summary["baseline_s"], *settled), end, muted)
    if abs(figure - true) > 1 and len(summary["pauses_s"]) >= 8:  # or all of it but the pauses, if they recur
        true = played.true_db(0.75 * end, end, summary["pauses_s"])
    if abs(figure - true) > slack and not _is_pulled_unseen(played, end):
        yield f"summary: {figure} dB, where it was {true:.1f}"


def faults_are_named_rightly(played):
    for event in played.run.events("microphone_dead", "loudspeaker_silent"):
        if played.config_at(event["t"])["controller"].get("algorithm") in ("dslms", "meckf"):
            continue  # docs/safety.md: with no model, the pilot's level is a guess
        channel, layout = event.get("microphone") or event["loudspeaker"], played.layout
        # With nothing else to hear, one cable of the loop sounds like another.
        cables = [channel] + ["control_1", "error_1"] * (layout.error_mics == 1 and channel != "reference_1")
        if row_of(played.scenario) == OVERLAPPING:  # it may be vague
            cables = [*layout.microphones, *(f"control_{i + 1}" for i in range(layout.speakers))]
        if not any(
            start <= event["t"] <= end + 2.5 for name in cables for start, end in played.unplugged(name)
        ):
            yield f"verdict: {event['event']} for {channel} at {event['t']} s, which was plugged in"
    for event in played.run.events("loudspeaker_recovered"):
        if any(
            start < event["t"] - 2.5 and event["t"] < end
            for start, end in played.unplugged(event["loudspeaker"])
        ):
            yield f"verdict: {event['loudspeaker']} recovered at {event['t']} s, but was still unplugged"


def pulled_cables_are_named(played):
    """One that is out for 3 s during control, with no other fault. Unless control has no use for it."""
    controller = played.scenario.config["controller"]
    if row_of(played.scenario) == OVERLAPPING or controller.get("algorithm") in ("dslms", "meckf"):
        return
    named = played.run.events("microphone_dead", "loudspeaker_silent")
    for step in played.scenario.config.get("schedule", []):
        channel = step.get("channel", "") * (step["do"] == "unplug")
        unused = ("monitor", "reference") if controller.get("structure") == "feedback" else "monitor"
        if not channel or channel.startswith(unused):
            continue
        start, end = played.unplugged(channel)[0]
        if min(end, played.seconds) - max(start, played.run.summary["baseline_s"]) > 2.9 and not named:
            yield f"unnamed: {channel} was out from {start} s"


def settings_are_obeyed(played):
    summary, config, control = played.run.summary, played.config_at(played.seconds), played.take("control")
    for key in ("algorithm", "structure", "taps"):
        given = config["controller"].get(key, "auto")
        if given != "auto" and not str(given).endswith(str(summary[key])):
            yield f"setting: controller.{key} is {summary[key]}"
    if (played.run.folder / "weights.npz").exists() and len(
        np.load(played.run.folder / "weights.npz")["weights"]
    ) != summary["taps"]:
        yield "setting: weights.npz has another length than the summary's"
    if config.get("identification", {}).get("follow") is False and "estimated_warming_c" in summary:
        yield "setting: it follows the rig"
    rms = config.get("safety", {}).get("output_rms")
    if rms and played.seconds > 5:
        drive = played.take("control") + played.take("correction")
        if highest_rms(drive, 5 * played.rate) > 1.05 * rms:
            yield "setting: the output's rms passed its limit"
    if "loudspeaker" not in config["simulation"] and played.run.events("distortion_compensated"):
        yield "setting: it corrected a linear loudspeaker"
    for second in range(int(played.seconds)):
        limits = [
            played.config_at(t).get("safety", {}).get("output_limit", 0.9)
            for t in (second, second + 0.5, second + 1)
        ]
        if np.abs(control[second * played.rate :][: played.rate]).max() > max(limits):
            yield f"setting: the output passed its limit at {second} s"
    muted = [(start + _FADE_SECONDS, end) for start, end in played.spans({"do": "mute"}, {"do": "resume"})]
    if (sounding := np.flatnonzero(control.any(axis=1) & played.during(muted))).size:
        yield f"mute: it played at {sounding[0] / played.rate} s"


def _command_line(*arguments):
    done = CliRunner().invoke(cli.ancd, list(map(str, arguments)), catch_exceptions=False)
    assert done.exit_code == 0 and not re.search(r"[{}]|\bnan\b|\bNone\b", done.output), done.output
    return done.output


def _printed_figure_is_stored(played):
    printed = re.search(
        r"(an estimated )?([\d.]+) dB (quieter|louder)", _command_line("report", played.run.folder)
    )
    stored = played.run.summary["attenuation_db"]
    if (printed is None or printed[1] is not None) != (stored is None) or (
        stored and abs(float(printed[2]) - abs(stored)) > 0.06
    ):
        yield f"report: it says {printed and printed[0]}, and the summary {stored}"


def warnings_are_in_the_history(played):
    if played.scenario.is_service:
        kept = {event for (event,) in past.select(played.file.parent, "SELECT event FROM events")}
        for event in played.run.events():
            if event["event"] not in kept and (event["level"] != "info" or event["event"] == "command"):
                yield f"history: it lacks {event['event']}"


def _faults_of_sequel(sequel, folder):
    """A run may be of no use for it, but must then be refused in words."""
    try:
        if isinstance(sequel, str):
            _command_line("export", folder / "run", "-o", folder / sequel)
            return []
        (folder / "sequel").mkdir()
        sequel.write_noise(folder / "sequel")
        for file in folder.glob("*.warm.npz"):
            shutil.copy(file, folder / "sequel")
        _command_line("check", write_config(folder / "sequel", sequel.config))
    except InputError:
        return []
    return [f"sequel {fault}" for fault in faults_of(sequel, folder / "sequel", report=False, control=False)]


def _hang(*_):
    raise TimeoutError("it hangs")


def faults_of(scenario, folder, report=True, control=True):
    """What went wrong, each as "kind: details". `report` adds `ancd check` and `ancd report`.
    Without `control`, it need not get quiet, and may refuse the rig."""
    signal.signal(signal.SIGVTALRM, _hang)
    signal.setitimer(signal.ITIMER_VIRTUAL, _HANG_SECONDS)
    try:
        if report:
            scenario.write_noise(folder)
            _command_line("check", write_config(folder, scenario.config))
        played = Played(scenario, folder)
        if (failure := played.outcome.failure) and not isinstance(failure, RigError):
            raise failure
        faults = [f"refused: {failure}"] * bool(control and failure and not isinstance(failure, Diverged))
        checks = [never_loud, figures_are_true, faults_are_named_rightly, settings_are_obeyed]
        checks.append(warnings_are_in_the_history)
        checks = (checks + [pulled_cables_are_named, gets_quiet] * (control and not faults)) * (
            played.seconds > 1.5
        )
        faults += [
            fault for check in checks + [_printed_figure_is_stored] * report for fault in check(played)
        ]
        return faults + (_faults_of_sequel(scenario.sequel, folder) if scenario.sequel else [])
    except Exception:
        return [f"crash: {traceback.format_exc(-4)}"]
    finally:
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)


def how_to_repeat(scenario):
    commands = "".join(
        f"# At {at} s: "
        + (
            f"ancd ctl {keys}\n"
            if isinstance(keys, str)
            else f"set {json.dumps(keys)}, and ancd ctl reload\n"
        )
        for at, keys in scenario.commands
    )
    text = yaml.safe_dump(scenario.config, default_flow_style=None, sort_keys=False, width=110) + commands
    if re.fullmatch(r"\w+-\d+\.wav", str(scenario.config.get("noise", {}).get("file"))):
        text += "# The noise is what write_machine_noise(folder, NAME, rate, SEED) writes as NAME-SEED.wav\n"
    if isinstance(sequel := scenario.sequel, str):
        return f"{text}# Then: ancd export run -o {sequel}\n"
    return f"{text}---\n{how_to_repeat(sequel)}" if sequel else text
