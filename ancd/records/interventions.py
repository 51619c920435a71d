"""What supervision did to a run, in words. ancd/supervisor/tally.py counts it."""

from typing import Any

_REPAIRED_PERCENT = 20  # following a rig that stands still changes its model by less


def happenings(figures: dict[str, Any]) -> list[str]:
    """In words, from a run's summary or its result in a sweep."""
    found = {
        "guard trips": figures.get("guard_trips"),
        "guard retries": figures.get("guard_retries"),
        "outages": figures.get("outages"),
        "halved steps": figures.get("halved_steps"),
        "a repaired model": (figures.get("model_change_percent") or 0) >= _REPAIRED_PERCENT,
        "a predicted start": figures.get("predicted_start"),
        "a longer filter": figures.get("taps_added"),
        "corrected distortion": figures.get("corrected_distortion"),
        "a limited output": figures.get("limited_samples") or figures.get("held_back_s"),
    }
    return [name for name, happened in found.items() if happened]
