from pathlib import Path
from typing import TYPE_CHECKING

import click

from .shared import config_argument, config_source, print_facts, set_option

if TYPE_CHECKING:
    from ..experiment.experiment import Experiment


def _rig(experiment: "Experiment") -> str:
    audio, simulation = experiment.config.audio, experiment.config.simulation
    if audio:
        device = audio.model_dump()["device"] or "the default device"
        return (
            f"sound card: {device}, {audio.sample_rate} Hz, "
            f"{audio.block or 'any number of'} frames a callback"
        )
    assert simulation
    return (
        f"simulated duct of {simulation.duct.length:g} m"
        if simulation.duct
        else "simulated, paths from files"
    )


def _model(experiment: "Experiment") -> str:
    if not experiment.needs_model:
        return "none is needed"
    if experiment.model is None:
        return "measured at the start"
    choice = experiment.config.model
    return (
        f"{choice if isinstance(choice, str) else choice.secondary.file}, "
        f"{len(experiment.model.secondary)} taps"
    )


def _plan(experiment: "Experiment") -> dict[str, str]:
    config, layout, sensing = experiment.config, experiment.layout, experiment.config.virtual_sensing
    length = "until stopped" if config.duration is None else f"{config.duration:g} s"
    generated = config.noise_is_ours or config.simulation
    return {
        "Rig": _rig(experiment),
        "Channels": f"{layout.references} x {layout.speakers} x {layout.error_mics} "
        "(references x loudspeakers x error microphones)",
        "Noise": f"{config.noise.kind}, {config.noise.level:g} rms" if generated else "someone else's",
        "Model": _model(experiment),
        "Controller": f"{config.controller.algorithm}, {config.controller.structure}, "
        "{experiment.first_taps} taps at {config.rate} Hz"
        + f", and up to {experiment.most_taps} if that gains"
        * (experiment.most_taps > experiment.first_taps),
        **({"Virtual sensing": f"{sensing.method}, {layout.estimates} points"} if sensing else {}),
        "Duration": (
            f"{length}, with {config.baseline:g} s of baseline and {len(config.schedule)} scheduled steps"
        ),
    }


@click.command("check")
@config_argument
@set_option
def command(config: Path, assignments: tuple[str, ...]) -> None:
    """Validate a config, load its files and say what would run. Makes no sound."""
    from ..experiment.loading import load_experiment
    from ..rigs.cost import cost_warning, fitted_to_machine, measure_cost

    experiment = fitted_to_machine(load_experiment(config_source(config, assignments)))
    cost = measure_cost(experiment, experiment.first_taps)
    click.echo(f"{config} is valid.")
    load = f"{cost.sample_us:.1f} us a sample here, {100 * cost.load:.2g} % of the time between callbacks"
    print_facts(
        _plan(experiment) | {"Cost": load if cost.load < 1 else f"{cost.sample_us:.0f} us a sample here"}
    )
    for note in experiment.notes:
        click.echo(f"note: {note}")
    if warning := cost_warning(cost):
        click.echo(f"warning: {warning}")
