import json
from pathlib import Path

import click

from ..errors import InputError
from ..service.socket_client import ACTIONS, ask, find_socket
from ..wording import attenuation_text, baseline_text, level_facts, loudspeaker_facts, moved_text
from . import health
from .shared import print_facts, socket_option


@click.command("ctl")
@socket_option
@click.argument("action", type=click.Choice([*ACTIONS, "health"]))
@click.option("--json", "as_json", is_flag=True, help="Print the answer as JSON.")
@click.option("--prometheus", is_flag=True, help="Print the health in Prometheus's text format.")
def command(socket: Path | None, action: str, as_json: bool, prometheus: bool) -> None:
    """Send a command to a running ancd.

    \b
    status  print the state and the attenuation
    health  print one line; exit with 0 if well, 1 degraded, 2 not cancelling, 3 no daemon
    freeze  keep playing, stop adapting
    mute    silence control and probes
    resume  undo freeze and mute, and release a tripped guard
    reset   start again from zero weights
    reload  apply the config file as it is now
    stop    end the run
    """
    if action == "health":
        status = health.status_of(socket)
        text = json.dumps(status["health"]) if as_json else health.plugin_line(status)
        click.echo(health.prometheus_text(status, socket) if prometheus else text, nl=not prometheus)
        raise SystemExit(status["health"]["code"])
    if prometheus:
        raise InputError("--prometheus goes with `ancd ctl health`")
    answer = ask(socket or find_socket(), action)
    if as_json:
        click.echo(json.dumps(answer))
    elif action != "status":
        click.echo(answer["result"])
    else:
        click.echo(f"{answer['name']}: {answer['state']}, {answer['seconds']:.0f} s into the run")
        facts = {
            **({"Health": answer["health"]["text"]} if "health" in answer else {}),
            "Attenuation": attenuation_text(answer),
            **({"Baseline": baseline_text(answer)} if answer.get("baseline_holds") is False else {}),
            **({"Rig has moved": moved} if (moved := moved_text(answer)) else {}),
            **level_facts(answer),
            **loudspeaker_facts(answer),
            "Controller": f"{answer['algorithm']}, {answer['taps']} taps",
            **({"Muted by": answer["algorithm_fault"]} if "algorithm_fault" in answer else {}),
            **({"Muted by": "the guard; `ancd ctl resume` tries again"} if "guard_tripped" in answer else {}),
            "Late buffers (xruns)": str(answer["xruns"]),
            "Guard trips": str(answer["guard_trips"]),
            "Folder": answer["folder"],
        }
        print_facts(facts | answer["faults"])
