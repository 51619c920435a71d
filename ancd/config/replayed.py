"""The defaults of a config that builds on recorded signals, or on an earlier run."""

import json
from contextlib import suppress
from pathlib import Path
from typing import Any

from pydantic import ValidationInfo

from ..control.band import SOUND_EDGE
from .sections import beside_config


def _summary(folder: Path) -> dict[str, Any]:
    """Empty if it cannot be read; loading the run then says why."""
    for name in ("summary.json", "progress.json"):
        with suppress(OSError, ValueError, TypeError):
            return dict(json.loads((folder / name).read_bytes()))
    return {}


def _with_default(data: dict[str, Any], section: str, key: str, value: Any) -> dict[str, Any]:
    given = data.get(section, {})
    return data | {section: {key: value} | given} if isinstance(given, dict) else data


def replayed_cut_on(folder: str) -> float | None:
    """A replay keeps to the modes that the run's rig could control."""
    cut_on = _summary(Path(folder)).get("cut_on_hz")
    return cut_on if isinstance(cut_on, float) else None


def is_recorded(simulation: Any) -> bool:
    return isinstance(simulation, dict) and bool(simulation.get("replay") or simulation.get("recording"))


def with_defaults_of_recordings(data: dict[str, Any], info: ValidationInfo) -> dict[str, Any]:
    simulation, controller = data.get("simulation"), data.get("controller")
    start = controller.get("start_from") if isinstance(controller, dict) else None
    if isinstance(start, str) and start and "\0" not in start:
        place = Path(beside_config(start, info))
        data = data | {"controller": data["controller"] | {"start_from": str(place)}}
        model = (place.parent if place.name == "weights.npz" else place) / "model.npz"
        with suppress(OSError):
            if "audio" in data and model.is_file():
                data = {"model": str(model), "baseline": 0.5} | data
    if not is_recorded(simulation):
        return data
    assert isinstance(simulation, dict)
    # The microphones' own noise is in the signals already.
    data, recording = _with_default(data, "simulation", "snr_db", 400), simulation.get("recording")
    has_reference = not isinstance(recording, dict) or recording.get("reference") is not None
    if isinstance(replay := simulation.get("replay"), str) and "\0" not in replay:
        summary = _summary(Path(beside_config(replay, info)))
        with suppress(KeyError, TypeError):
            has_reference = "reference_1" in summary["channels"]
            data = _with_default(
                {"rate": summary["rate"]} | data, "safety", "output_limit", summary["output_limit"]
            )
            data = _with_default(data, "controller", "structure", summary["structure"])
            if data["rate"] == summary["rate"] and summary["band_hz"] != [SOUND_EDGE, data["rate"] / 2]:
                data = _with_default(data, "controller", "band", summary["band_hz"] or "full")
    return data if has_reference else _with_default(data, "controller", "structure", "feedback")
