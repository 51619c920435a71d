from pathlib import Path
from typing import TYPE_CHECKING

import click

from ..wording import counted
from .shared import config_argument, config_source, print_facts, set_option

if TYPE_CHECKING:
    from ..experiment.experiment import Experiment


def _rig(experiment: "Experiment") -> str:
    audio, simulation = experiment.config.audio, experiment.config.simulation
    if audio:
        device = audio.model_dump()["device"] or "the default device"
        if isinstance(device, dict):
            device = " and ".join(
                f"{name or 'the default device'} for {side}" for side, name in device.items()
            )
        return (
            f"sound card: {device}, {audio.sample_rate} Hz, "
            f"{audio.block or 'any number of'} frames a callback"
        )
    assert simulation
    if simulation.replay or simulation.recording:
        return f"a replay of {simulation.replay}" if simulation.replay else "simulated, on recorded signals"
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
        f"{choice if isinstance(choice, str) else getattr(choice.secondary, 'file', 'a list of files')}, "
        f"{len(experiment.model.secondary)} taps"
    )


def _plan(experiment: "Experiment") -> dict[str, str]:
    config, layout, sensing = experiment.config, experiment.layout, experiment.config.virtual_sensing
    length = "until stopped" if config.duration is None else f"{config.duration:g} s"
    generated = config.noise_is_ours or config.simulation
    noise = (
        f"{config.noise.kind}, {config.noise.level:g} rms" if generated else "the rig's own, such as a fan"
    )
    if recorded := experiment.true_paths and experiment.true_paths.recorded:
        noise = f"recorded, {recorded.seconds:g} s"
    return {
        "Rig": _rig(experiment),
        "Channels": f"{layout.references} x {layout.speakers} x {layout.error_mics} "
        "(references x loudspeakers x error microphones)",
        "Noise": noise,
        "Model": _model(experiment),
        "Controller": f"{config.controller.algorithm}, {config.controller.structure}, "
        f"{experiment.first_taps} taps at {config.rate} Hz"
        + f", and up to {experiment.most_taps} if that helps"
        * (experiment.most_taps > experiment.first_taps),
        **({"Virtual sensing": f"{sensing.method}, {layout.estimates} points"} if sensing else {}),
        **({"Loudspeakers": f"held to an rms of {rms:g}"} if (rms := config.safety.output_rms) else {}),
        "Duration": (
            f"{length}, with {config.baseline:g} s of baseline and "
            + counted(len(config.schedule), "scheduled step")
        ),
    }


def _own_algorithm(experiment: "Experiment") -> dict[str, str]:
    from ..plugins.trial import try_out

    design = experiment.stand_in_chain(experiment.first_taps).controller
    if design.rule is None:
        return {}
    try_out(design, None)
    return {"Algorithm": f"{design.rule.file}, {design.rule.code.manner}"}


@click.command("check")
@config_argument
@set_option
def command(config: Path, assignments: tuple[str, ...]) -> None:
    """Validate a config, load its files and say what would run. Makes no sound."""
    from ..experiment.duct_plan import duct_facts, duct_warnings
    from ..experiment.loading import load_experiment
    from ..rigs.card.proxy import card_remarks
    from ..rigs.cost import cost_warning, fitted_to_machine, measure_cost

    experiment = fitted_to_machine(load_experiment(config_source(config, assignments)))
    own_facts = _own_algorithm(experiment)
    cost = measure_cost(experiment, experiment.first_taps)
    click.echo(f"{config} is valid.")
    load = f"{cost.sample_us:.1f} us a sample here, {100 * cost.load:.2g} % of the time between callbacks"
    print_facts(
        _plan(experiment)
        | duct_facts(experiment.config, experiment.layout)
        | own_facts
        | {"Cost": load if cost.load < 1 else f"{cost.sample_us:.0f} us a sample here"}
    )
    for note in experiment.notes:
        click.echo(f"note: {note}")
    for warning in filter(None, [*duct_warnings(experiment.config, experiment.layout), cost_warning(cost)]):
        click.echo(f"warning: {warning}")
    for remark in card_remarks(experiment) if experiment.config.audio else []:
        click.echo(remark)
