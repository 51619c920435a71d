"""The generator's part for a paper: no supervision, impulses, a wrong phase and changing paths."""

import numpy as np

from ancd.records.interventions import happenings

NEW_PATH = "new-path.npy"


def as_study(dice, scenario):
    """Now and then. Such a run may diverge, so only its figures and settings are judged."""
    config = scenario.config
    if not dice.chance(0.05):
        return
    config["supervise"] = False
    config["schedule"] = [step for step in config["schedule"] if step["do"] not in ("unplug", "plug")]
    if dice.chance(0.4):
        config["noise"] = {"alpha": dice.between(1.2, 2), "level": config["noise"]["level"]}
        config["schedule"] = [step for step in config["schedule"] if step["do"] != "fan-speed"]
        config["model"] = "exact"
    if dice.chance(0.4):
        config["simulation"]["model_phase_deg"] = dice.whole(-120, 120)
    if dice.chance(0.4) and len(config["simulation"]["duct"]["error_mics"]) == 1:
        config["schedule"].append(
            {"at": dice.between(2, 8), "do": "paths", dice.pick("primary", "secondary"): NEW_PATH}
        )
    scenario.sequel = None


def write_new_path(folder):
    np.save(folder / NEW_PATH, np.r_[np.zeros(12), 0.8 ** np.arange(30)])


def nobody_stepped_in(played):
    summary = played.run.summary
    if stepped_in := set(happenings(summary)) - {"a limited output", "outages"}:
        yield f"setting: with no supervision it had {', '.join(stepped_in)}"
    if played.take("dither").any():
        yield "setting: with no supervision it played a dither"
