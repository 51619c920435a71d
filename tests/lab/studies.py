"""The generator's part for a paper's experiments: no supervision, impulses, a wrong phase and changing paths.

Such a run may be loud or diverge, so only its figures and settings are judged.
"""

import numpy as np

import invariants
import scenarios
from ancd.records.interventions import happenings
from played import Played

NEW_PATH = "new-path.npy"


def draw(seed):
    """The scenario of that seed, left to itself."""
    scenario, dice = scenarios.draw(seed), scenarios._Dice([seed, 36])
    config, duct = scenario.config, scenario.config["simulation"]["duct"]
    config |= {"supervise": False, "duration": 9}
    steps = [step for step in config["schedule"] if step["do"] not in ("unplug", "plug") and step["at"] < 9]
    if dice.chance(0.4):
        config["noise"] = {"alpha": dice.between(1.2, 2), "level": config["noise"]["level"]}
        steps = [step for step in steps if step["do"] != "fan-speed"]
        config["model"] = "exact"
    if dice.chance(0.4):
        config["simulation"]["model_phase_deg"] = dice.whole(-120, 120)
    is_plain = len(duct["error_mics"]) == 1 and not duct.keys() & {"width", "diameter", "monitor_mics"}
    if dice.chance(0.5) and is_plain:
        steps.append({"at": dice.between(2, 8), "do": "paths", dice.pick("primary", "secondary"): NEW_PATH})
    config["schedule"] = sorted(steps, key=lambda step: step["at"])
    return scenarios.Scenario(config, scenario.commands)


def nobody_stepped_in(played):
    # A reload that measures again is an outage that the user asked for.
    allowed = {"a limited output"} | ({"outages", "a repaired model"} if played.sent else set())
    if stepped_in := set(happenings(played.run.summary)) - allowed:
        yield f"setting: with no supervision it had {', '.join(stepped_in)}"
    if played.take("dither").any() or played.take("correction").any():
        yield "setting: with no supervision it played more than the algorithm's output"


def divergence_is_told(played):
    summary = played.run.summary
    if summary["state"] != "finished":
        yield f"refused: {played.outcome.failure}"
    elif not summary["pauses_s"]:
        true = played.true_db(0.75 * played.seconds, played.seconds)
        if abs(true + 3) > 1 and summary["diverged"] != (true < -3):
            yield f"summary: diverged is {summary['diverged']} at {true:.1f} dB"


def faults_of(scenario, folder):
    np.save(folder / NEW_PATH, np.r_[np.zeros(12), 0.8 ** np.arange(30)])
    played = Played(scenario, folder)
    checks = (
        invariants.figures_are_true,
        invariants.settings_are_obeyed,
        nobody_stepped_in,
        divergence_is_told,
    )
    return [fault for check in checks for fault in check(played)]
