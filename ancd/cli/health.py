"""`ancd ctl health`: one line and an exit status as monitoring plug-ins give them, or Prometheus's text."""

from pathlib import Path
from typing import Any

from ..errors import InputError, RigError
from ..service.socket_client import Unanswered, ask, find_socket
from ..service.verdict import NO_DAEMON, NOT_CANCELLING, Verdict

_PREFIXES = ("OK", "WARNING", "CRITICAL", "UNKNOWN")
_PATIENCE = 8  # seconds; monitoring systems give a plug-in ten
# By a key of the status: the metric, and what it is.
_METRICS = {
    "attenuation_db": ("attenuation_decibels", "Attenuation in the last second."),
    "estimated_attenuation_db": ("estimated_attenuation_decibels", "The same, by the model."),
    "usual_attenuation_db": ("usual_attenuation_decibels", "What this rig usually reaches."),
    "estimated_gain_db": ("estimated_gain_decibels", "Change of the loop's gain since it was measured."),
    "estimated_warming_c": ("estimated_warming_celsius", "Warming of the air since the rig was measured."),
    "seconds": ("run_seconds", "Time since the run's baseline began."),
    "xruns": ("xruns_total", "Late buffers in this run."),
    "guard_trips": ("guard_trips_total", "Trips of the guard in this run."),
    "limited_samples": ("limited_samples_total", "Samples of output that were at the limit in this run."),
}


def status_of(socket: Path | None) -> dict[str, Any]:
    """With only `health`, if no daemon gives one."""
    try:
        status = ask(socket or find_socket(), "status", _PATIENCE)
        if "health" in status:
            return status
        problem = "the running ancd is of a release that has no health check; restart it"
    except Unanswered as error:
        return {"health": Verdict(NOT_CANCELLING, "stalled", str(error)).facts()}
    except (InputError, RigError) as error:
        problem = str(error)
    return {"health": Verdict(NO_DAEMON, "no-daemon", problem).facts()}


def plugin_line(status: dict[str, Any]) -> str:
    health, name = status["health"], f" {status['name']}" if "name" in status else ""
    line = f"{_PREFIXES[health['code']]}{name} - {health['text']}"
    return " ".join(line.replace("|", "/").split())  # a bar would begin a plug-in's figures


def _metric(name: str, meaning: str, samples: list[tuple[dict[str, str], float]]) -> str:
    def labelled(labels: dict[str, str]) -> str:
        escapes = {ord("\\"): r"\\", ord('"'): r"\"", ord("\n"): r"\n"}
        pairs = ",".join(f'{key}="{value.translate(escapes)}"' for key, value in labels.items())
        return f"{{{pairs}}}" if pairs else ""

    kind = "counter" if name.endswith("_total") else "gauge"
    lines = [f"# HELP ancd_{name} {meaning}", f"# TYPE ancd_{name} {kind}"]
    lines += [f"ancd_{name}{labelled(labels)} {value}" for labels, value in samples]
    return "\n".join(lines) + "\n" if samples else ""


def prometheus_text(status: dict[str, Any], socket: Path | None = None) -> str:
    """A daemon that does not answer gives no name, so its socket tells it from another."""
    health = status["health"]
    rig = {"rig": status["name"]} if "name" in status else {"socket": str(socket)} if socket else {}
    if status.get("baseline_holds") is False:
        status = status | {"attenuation_db": None}
    faults = [
        (rig | {"channel": name, "fault": fault}, 1.0) for name, fault in status.get("faults", {}).items()
    ]
    levels = [(rig | {"channel": name}, level) for name, level in status.get("levels_db", {}).items()]
    metrics = [
        ("up", "Whether a daemon answers.", [(rig, int("name" in status))]),
        ("health", "0 is well, 1 degraded, 2 not cancelling and 3 no daemon.", [(rig, health["code"])]),
        ("health_reason", "The reason for that, as a label.", [(rig | {"reason": health["reason"]}, 1)]),
        ("fault", "A channel that is out of order.", faults),
        ("level_decibels", "Each signal's level in dBFS.", [each for each in levels if each[1] is not None]),
        *((*words, [(rig, status[key])]) for key, words in _METRICS.items() if status.get(key) is not None),
    ]
    return "".join(_metric(*metric) for metric in metrics)
