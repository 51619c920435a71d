"""Takes a report's advice as a user would, and plants faults for it to find."""

import copy
from dataclasses import dataclass

import numpy as np

from ancd.acoustics.duct import Duct
from ancd.records.folder import StoredRun
from ancd.report.analysis import Analysis
from programs import simulate_config
from scenarios import draw_rig


def changed(config, settings):
    config = copy.deepcopy(config)
    for key, value in settings.items():
        *sections, last = key.split(".")
        holder = config
        for section in sections:
            holder = holder.setdefault(section, {})
        holder[last] = value
    return config


def _with_reference_earlier(duct, seconds):
    """By less latency where there is enough to take away, and else by a longer duct."""
    if duct.get("reference_mics") and duct.get("latency", 0) >= seconds:
        return {"simulation.duct.latency": duct["latency"] - seconds}
    places = {"speakers": [2.9], "error_mics": [3.35], "virtual_mics": []}
    moved = {key: [at + 343 * seconds for at in duct.get(key, usual)] for key, usual in places.items()}
    return {"simulation.duct": duct | moved | {"length": duct.get("length", 3.4) + 343 * seconds}}


def following(config, cause):
    """The config once the cure has been applied."""
    steps = config.get("schedule", [])
    if cause.settings:
        return changed(config, cause.settings)
    if cause.earlier_s:
        return changed(config, _with_reference_earlier(config["simulation"]["duct"], cause.earlier_s))
    if cause.name == "the model":
        warmed = [20] + [step["celsius"] for step in steps if "celsius" in step]
        rest = [step for step in steps if step["do"] not in ("temperature", "amplifier", "delay")]
        return changed(config, {"simulation.duct.celsius": warmed[-1], "schedule": rest, "model": "identify"})
    cures = {
        "distortion": {"simulation.loudspeaker": None},
        "hum": {"simulation.stray_tone": None},
        "hum or a tone": {"simulation.stray_tone": None},
        "wind": {"simulation.turbulence_db": None},
        "adaptation": {"schedule": [step for step in steps if step["do"] != "freeze"]},
    }
    return changed(config, cures[cause.name])


@dataclass
class Advised:
    cause: object
    before_db: float | None
    gained_db: float | None = None  # by following it; None if there was no cure

    @property
    def holds(self):
        return self.gained_db >= self.cause.gain_db / 2


def advised(folder, config):
    run = simulate_config(folder, config)
    result = Advised(Analysis(StoredRun(run.folder)).held_back_by, run.summary["attenuation_db"])
    if result.cause and result.cause.gain_db:
        after = simulate_config(folder, following(config, result.cause)).summary["attenuation_db"]
        result.gained_db = (after or 0) - (result.before_db or 0)
    return result


def _faults(duct, rate, pick, folder):
    """By the name that the report should give."""
    speaker, mic = duct["speakers"][0], duct["error_mics"][0]
    warming = {"at": 6, "do": "temperature", "celsius": pick(30, 34, 8), "over": pick(0, 3)}
    return {
        "taps": {"controller.taps": rate // pick(30, 50, 80)},
        "causality": pick(
            {"simulation.duct.latency": speaker / 343 + pick(0.003, 0.01, 0.03)},
            {"simulation.duct.reference_mics": [round(speaker - 0.1, 2)]},
        ),
        "the output limit": {"safety.output_limit": pick(0.03, 0.05)},
        "adaptation": {"controller.algorithm": "fxlms", "controller.step_size": pick(0.002, 0.01)},
        "the prior": {"controller.delta": pick(0.01, 0.1)},
        "the band": {"noise": {"frequencies": [pick(20, 25, 30)], "level": 0.01}},
        "the model": {"schedule": [warming], "identification.follow": False, "duration": 24},
        "the feedback path": {"model": {"secondary": str(folder / "secondary.npy")}},
        "a noise that the reference does not hear": {
            "simulation.stray_tone": {"frequency": pick(137, 173, 211)}
        },
        "hum or a tone": {
            "simulation.stray_tone": {"frequency": pick(50, 60, 100, 150), "level_db": pick(-20, -15, -8)}
        },
        "distortion": {
            "simulation.loudspeaker": {"resonance": pick(55, 70, 90), "rated_drive": pick(0.05, 0.08)},
            "model": "identify",
        },
        "the virtual sensor": {
            "simulation.duct.error_mics": [round(mic - pick(0.05, 0.1), 2)],
            "simulation.duct.virtual_mics": [mic],
            "virtual_sensing": {"method": "virtual-microphone", "order": 16},
        },
        "coherence": {"simulation.snr_db": pick(10, 15)},
    }


def planted(seed, folder):
    """A duct from the scenario generator with one fault, and the fault's name."""
    drawn, rng = draw_rig(seed), np.random.default_rng(seed)

    def pick(*choices):
        return choices[rng.integers(len(choices))]

    rate, duct = max(drawn["rate"], 2000), drawn["simulation"]["duct"]
    length = max(duct["length"], 6)
    duct = {"length": length, "reflection": duct["reflection"], "latency": 0.001, "reference_mics": [0.5]}
    duct |= {"speakers": [round(length - 0.7, 2)], "error_mics": [round(length - 0.05, 2)]}
    np.save(folder / "secondary.npy", Duct(**duct).response(rate, duct["speakers"], duct["error_mics"]))
    noise = pick({"kind": "band"}, {"kind": "fan"}, {"band": [80, 300]}) | {"level": 0.03}
    healthy = {
        "rate": rate,
        "duration": 14,
        "noise": noise,
        "simulation": {"duct": duct, "snr_db": 40, "seed": seed},
    }
    faults = _faults(duct, rate, pick, folder)
    name = list(faults)[seed % len(faults)]
    return changed(healthy, faults[name]), name, healthy
