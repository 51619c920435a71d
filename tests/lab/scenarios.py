"""Draws a whole day at a simulated rig from a seed: its config, its upsets, and what its user types."""

import copy
import math
from dataclasses import dataclass, field

import numpy as np
import yaml

import machine_noise
from promises import BACK_SECONDS, JUDGED_SECONDS, ONE_FAULT, disturbances
from support import ROOT

# Those that need no file. They are spelt out, so that a seed means the same to another release.
MULTICHANNEL = ("mixed-rls", "block-rls", "mixed-kalman", "kalman", "rls", "fxlms")
ALGORITHMS = (
    *MULTICHANNEL[:5],
    "filtered-rls",
    "sliding-rls",
    "fxlms",
    "preconditioned-fxlms",
    "meckf",
    "dslms",
)


@dataclass
class Scenario:
    config: dict
    # At so many seconds: a verb of `ancd ctl`, or the keys to change in the file before a reload.
    commands: list[tuple[float, str | dict]] = field(default_factory=list)
    # What is done with the run's folder afterwards, which is `../run`: an export's file, or another run.
    sequel: "str | Scenario | None" = None

    @property
    def starts_warm(self):
        return bool(self.config.get("controller", {}).get("warm_start"))

    @property
    def is_service(self):
        """It keeps a history, and leaves a warm start for its sequel."""
        return isinstance(self.sequel, Scenario) and self.sequel.starts_warm

    def config_at(self, seconds):
        config = copy.deepcopy(self.config)
        for at, keys in self.commands:
            for key, value in keys.items() if isinstance(keys, dict) and at <= seconds else ():
                *sections, last = key.split(".")
                holder = config
                for section in sections:
                    holder = holder.setdefault(section, {})
                holder[last] = value
        return config

    def write_noise(self, folder):
        """A made-up machine noise is named NAME-SEED.wav, and is written beside the config."""
        name, _, seed = str(self.config.get("noise", {}).get("file")).removesuffix(".wav").partition("-")
        if name in machine_noise.NAMES and seed.isdigit():
            machine_noise.write_machine_noise(folder, name, self.config["rate"], int(seed))


def stored(file):
    """One that was kept as YAML with `config` and perhaps `commands`, since a seed changes its meaning."""
    return Scenario(**yaml.safe_load(file.read_text()))


class _Dice:
    def __init__(self, seed):
        self._rng = np.random.default_rng(seed)

    def pick(self, *choices):
        return choices[self._rng.integers(len(choices))]

    def chance(self, share):
        return self._rng.random() < share

    def between(self, low, high):
        return round(float(self._rng.uniform(low, high)), 2)

    def whole(self, low, high):
        return int(self._rng.integers(low, high + 1))


def _duct(dice, channels, references, sensing):
    length = dice.between(3.5, 8)
    reflection = [dice.between(0.3, 0.88) * dice.pick(1, -1) for _ in range(2)]
    speaker, mic = length - dice.between(0.6, 0.9), length - 0.05 - 0.2 * sensing
    places = {
        "speakers": [speaker, speaker - 0.45][:channels],
        "error_mics": [mic, mic - 0.3][:channels],
        "reference_mics": [0.1 * length, 0.1 * length + 0.3][:references],
        "virtual_mics": [mic + 0.1] * sensing,
    }
    rounded = {key: [round(place, 2) for place in each] for key, each in places.items()}
    return {"length": length, "reflection": reflection, "latency": dice.pick(0.0005, 0.001, 0.002)} | rounded


def _noise(dice, rate):
    tone = dice.whole(70, min(rate // 5, 300))
    kind = dice.pick(
        {"kind": "fan", "frequencies": [tone]},
        {"kind": "fan"},
        {"kind": "band"},
        {"kind": "band", "band": [80, 300]},
        {"kind": "white"},
        {"frequencies": [tone, round(1.7 * tone)][: dice.whole(1, 2)]},
        {"kind": "sweep", "band": [80, 250], "period": 40},
    )
    return kind | {"level": dice.pick(0.003, 0.01, 0.03, 0.03, 0.1)}


def _unsteady_noise(dice, seed):
    name, recordings = dice.pick(*machine_noise.NAMES), machine_noise.recordings()
    is_recorded, place = dice.chance(0.35), dice.whole(0, 10**6)
    return str(recordings[place % len(recordings)]) if is_recorded and recordings else f"{name}-{seed}.wav"


def _algorithms(channels):
    return ALGORITHMS if channels == 1 else MULTICHANNEL


def _width(duct, structure):
    return len(duct["speakers"]) * max(len(duct["reference_mics"]), 1) * (1 + (structure == "hybrid"))


def _controller(dice, duct):
    structure = dice.pick("feedforward", "feedforward", "hybrid", "feedback")
    width = _width(duct, structure)
    controller = {"structure": structure}
    if dice.chance(0.55):
        controller["algorithm"] = dice.pick(*_algorithms(width))
    if dice.chance(0.4) or width > 2:
        controller["taps"] = dice.pick(16, 64, 128) if width > 2 else dice.pick(32, 100, 200)
    if dice.chance(0.02):  # seldom, as each takes seconds to compile
        controller["algorithm"] = str(ROOT / "configs" / "algorithms" / dice.pick("nlms.py", "modified.py"))
    if controller.get("algorithm") == "meckf":
        controller["taps"] = 16
    if dice.chance(0.25):
        controller["band"] = dice.pick("full", [80, 300], [60, 200])
    return controller


def _cables(duct):
    kinds = {"control": "speakers", "error": "error_mics", "reference": "reference_mics"}
    return [f"{kind}_{i + 1}" for kind, places in kinds.items() for i in range(len(duct[places]))]


def _upset(dice, at, cables, level):
    cable, end = dice.pick(*cables), round(at + dice.pick(0.2, 1, 3, 5), 2)
    pulled = [{"at": at, "do": "unplug", "channel": cable}, {"at": end, "do": "plug", "channel": cable}]
    step = dice.pick(
        {"do": "temperature", "celsius": dice.whole(0, 45), "over": dice.pick(0, 3, 10)},
        {"do": "amplifier", "gain_db": dice.between(-12, 12), "over": dice.pick(0, 0, 1)},
        {"do": "delay", "samples": dice.whole(1, 20)},
        {"do": "talk", "level_db": dice.between(-15, 10), "over": dice.pick(0.2, 2, 6)},
        {"do": "noise-level", "level": level * dice.pick(0, 0.1, 0.5, 3), "over": dice.pick(0, 2)},
        {"do": "shift-reference", "samples": dice.whole(1, 4)},
        {"do": dice.pick("mute", "freeze", "reset", "resume")},
    )
    return pulled[: dice.pick(1, 2, 2, 2)] if dice.chance(0.35) else [{"at": at} | step]


def _command(dice, width, level):
    keys = dice.pick(
        {},
        {"controller.taps": dice.pick(16, 48, 120)},
        {"controller.algorithm": dice.pick(*(name for name in _algorithms(width) if name != "meckf"))},
        {"controller.band": dice.pick("auto", "full", [70, 250])},
        {"noise.level": level * dice.pick(0.3, 2)},
        {"safety.output_limit": dice.pick(0.1, 0.5)},
        {"identification.follow": dice.chance(0.5)},
        {"model": dice.pick("exact", "identify")},
        {"baseline": 2},
    )
    return keys if dice.chance(0.55) else dice.pick("mute", "freeze", "resume", "resume", "reset")


def _sequel(dice, config, width):
    again = {"rate": config["rate"], "duration": 6}
    controller = config["controller"]
    other = {"algorithm": dice.pick(*(name for name in _algorithms(width) if name != "meckf"))}
    stored = {"start_from": "../run"} | dice.pick({}, other, {"algorithm": "fixed"})
    return dice.pick(
        dice.pick("filter.txt", "filter.h", "run.mat"),
        Scenario(again | {"simulation": {"replay": "../run"}, "controller": controller | other}),
        Scenario(config | again | {"controller": controller | stored, "schedule": []}),
    )


def _restart(config):
    """Whatever the schedule did to the rig is undone, so what was stored may no longer fit."""
    return Scenario(
        config | {"duration": 6, "schedule": [], "controller": config["controller"] | {"warm_start": True}}
    )


def draw_rig(seed):
    """A config with steady noise, in which nothing happens."""
    dice = _Dice(seed)
    rate, channels = dice.pick(1000, 1000, 1500, 2000, 2000, 2000, 3000), dice.pick(1, 1, 1, 1, 1, 2)
    references, sensing = dice.pick(0, 0, 1, 1, 1, 1, 1, 2), channels == 1 and dice.chance(0.06)
    simulation = {
        "duct": _duct(dice, channels, references, sensing),
        "snr_db": dice.pick(20, 30, 40, 40, 50),
        "fan": dice.chance(0.7),
        "seed": seed,
    }
    extras = {
        "turbulence_db": (0.25, dice.whole(-20, 5)),
        "stray_tone": (0.1, {"frequency": dice.whole(90, rate // 4), "level_db": dice.whole(-15, 0)}),
        "loudspeaker": (0.1, {"resonance": dice.whole(50, 100), "rated_drive": dice.pick(0.05, 0.25)}),
        "model_delay": (0.08, dice.whole(1, 8)),
    }
    simulation |= {key: value for key, (share, value) in extras.items() if dice.chance(share)}
    noise, controller = _noise(dice, rate), _controller(dice, simulation["duct"])
    duration = dice.whole(10, 18)
    config = {"rate": rate, "duration": duration, "simulation": simulation, "noise": noise}
    config |= {"controller": controller, "model": dice.pick("exact", "exact", "identify")}
    if dice.chance(0.6):
        config["identification"] = {"follow": dice.chance(0.85)}
    if dice.chance(0.2):
        config["safety"] = {
            "on_divergence": dice.pick("mute", "stop", "recover"),
            "output_limit": dice.pick(0.2, 0.9),
        }
    if sensing:
        config["virtual_sensing"] = {"method": dice.pick("kalman", "remote-microphone"), "order": 16}
    return config


def _coincidence(dice, at, cables, level):
    """A cable goes within a quarter of a second of another upset, which chance seldom arranges."""
    jump = dice.pick(
        [{"at": at, "do": "amplifier", "gain_db": dice.between(3, 9)}],
        [{"at": at, "do": "delay", "samples": dice.whole(1, 20)}],
        _upset(dice, at, cables, level),
    )
    cable, start = dice.pick(*cables), round(at + dice.between(-0.25, 0.25), 2)
    end = round(start + dice.pick(0.3, 1, 2), 2)
    return [
        *jump,
        {"at": start, "do": "unplug", "channel": cable},
        {"at": end, "do": "plug", "channel": cable},
    ]


def _happenings(dice, config, width):
    """Steps and commands: none for a fifth of the seeds, one for half, and several for the rest."""
    cables, level = _cables(config["simulation"]["duct"]), config["noise"]["level"]
    upsets, commands = dice.pick(
        *[(0, 0)] * 4, *[(1, 0)] * 8, *[(0, 1)] * 2, (1, 2), (2, 0), (2, 1), (3, 3), (4, 0), (-1, 0)
    )
    steps = _coincidence(dice, dice.between(3.5, 4.5), cables, level) if upsets < 0 else []
    steps += [step for _ in range(upsets) for step in _upset(dice, dice.between(0.3, 8), cables, level)]
    times = sorted(dice.between(0.3, 8) for _ in range(commands))
    return sorted(steps, key=lambda step: step["at"]), [(at, _command(dice, width, level)) for at in times]


def _small_loudspeaker(dice, config):
    """Most rigs need a drive of about one and a half times the noise's level."""
    level = config["noise"]["level"]
    if dice.chance(0.08):
        config["safety"] = config.get("safety", {}) | {
            "output_rms": round(level * dice.pick(0.5, 1, 1.5, 4), 5)
        }
    if dice.chance(0.05):
        rated_drive = round(level * dice.pick(2, 3, 5), 5)
        config["simulation"]["loudspeaker"] = {"resonance": dice.whole(50, 100), "rated_drive": rated_drive}


def _real_duct(dice, config):
    """A cross-section, a flow, a monitor microphone that may lose its cable, and a fan's change of speed."""
    duct, steps = config["simulation"]["duct"], config["schedule"]
    if dice.chance(0.08):
        duct |= dice.pick({"width": 0.4, "height": 0.3}, {"width": 0.2, "height": 0.25}, {"diameter": 0.315})
    if dice.chance(0.1):
        duct["flow"] = dice.whole(-10, 20)
    if dice.chance(0.12):
        duct["monitor_mics"] = [round(duct["length"] - dice.between(0, 0.3), 2)]
        config["simulation"]["full_scale_db_spl"] = 120
        steps += [{"at": dice.between(0.3, 8), "do": "unplug", "channel": "monitor_1"}] * dice.chance(0.5)
    elif not steps and config["noise"].get("kind") == "fan" and dice.chance(0.4):
        speed = {"speed": dice.between(0.6, 1.2), "over": dice.pick(0, 2, 5)}
        steps.append({"at": dice.between(2, 6), "do": "fan-speed"} | speed)
    steps.sort(key=lambda step: step["at"])


def draw(seed):
    """Each part has dice of its own, so that a new draw in one leaves the others as they were."""
    config, dice = draw_rig(seed), _Dice([seed, 1])
    if dice.chance(0.4):
        config["noise"] = {"file": _unsteady_noise(dice, seed), "level": config["noise"]["level"]}
    _small_loudspeaker(_Dice([seed, 35]), config)
    width = _width(config["simulation"]["duct"], config["controller"]["structure"])
    config["schedule"], commands = _happenings(_Dice([seed, 2]), config, width)
    _real_duct(_Dice([seed, 34]), config)
    scenario, dice = Scenario(config, commands), _Dice([seed, 3])
    # Most runs last until control should be back. The others end at any moment.
    over = max((end for _, end in disturbances(scenario) if end < math.inf), default=0)
    if dice.chance(0.9):
        config["duration"] = max(math.ceil(over + BACK_SECONDS[ONE_FAULT] + JUDGED_SECONDS), 10)
    else:
        config["duration"] = math.ceil(over) + 1 if over > 3 else 10
    scenario.sequel = _sequel(dice, config, width) if dice.chance(0.12) else None
    if not scenario.sequel and _Dice([seed, 37]).chance(0.1):
        scenario.sequel = _restart(config)
    return scenario
