"""The page of `ancd verify`, written for a reader who does not know ancd."""

from collections.abc import Iterator
from importlib.metadata import version
from typing import TYPE_CHECKING, Any

import numpy as np

from ..experiment.past_run import PastRun
from ..records.cycles import TRANSITION_SECONDS
from ..records.folder import StoredRun
from ..records.verification import NEAR_NOISE_DB, read_verification
from ..wording import counted
from .duct_facts import DIFFERENT_DB, HELD_DOWN, QUIET_SPOT, duct_facts
from .page import Page, Table
from .panel import Panel
from .plots import GREY, WITH_CONTROL, WITHOUT_CONTROL

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Figures = dict[str, Any]  # of one band, as verification.json has them
Microphone = dict[str, Any]

_QUIET_SPOT_DB = 3  # by which a monitor may gain less than the error microphones
_LOUDER = "#b3261e"
_ROLES = {
    "error": "Control listens to it.",
    "virtual": "It stands where quiet is wanted, and control does not listen to it.",
    "monitor": "Control does not listen to it.",
}
_OWN_NOISE = {
    "measured": "That noise was measured beforehand, with every loudspeaker silent.",
    "simulated": "That noise is the simulated hiss and turbulence.",
    "estimated": "As the noise could not be switched off, that is taken to be white, and as strong as the "
    "quietest part of the spectrum. Turbulence and hum are then not marked.",
}
_STANDARD = (
    "This is not a measurement to ISO 11820, and no conformity is claimed. Like that standard, it takes an "
    "active silencer's insertion loss from its off and on states. Unlike it, it gives the sound pressure at "
    "single microphones, makes no correction for background noise or for the sound field, records no flow, "
    "pressure or temperature, and makes no demands on the instruments."
)


def _stored(run: StoredRun) -> tuple[dict[str, Any], dict[str, Microphone]]:
    """All of it, and the microphones that have figures."""
    result = read_verification(run.folder)
    assert result
    return result, {name: mic for name, mic in result["microphones"].items() if "totals" in mic}


def _loss(figures: Figures, unit: str = "dB") -> str:
    loss = figures["reduction_db"]
    return f"{abs(loss):.1f} ± {_uncertainty(figures)} {unit} {'quieter' if loss >= 0 else 'louder'}"


def _uncertainty(figures: Figures) -> str:
    return f"{np.ceil(10 * figures['uncertainty_db']) / 10:.1f}"


def _is_louder(figures: Figures) -> bool:
    return bool(figures["reduction_db"] < -figures["uncertainty_db"])


def _of_kind(microphones: dict[str, Microphone], kind: str) -> dict[str, Microphone]:
    return {name: mic for name, mic in microphones.items() if name.startswith(kind)}


def _headline(microphones: dict[str, Microphone], is_simulated: bool) -> str:
    """For the microphone that gained least, among those that control does not listen to if there are any."""
    judges = _of_kind(microphones, "monitor") or _of_kind(microphones, "virtual") or microphones
    if not judges:
        return "There is no result, as every microphone was at fault or heard no noise."
    name = min(judges, key=lambda name: judges[name]["totals"]["A"]["reduction_db"])
    weighted, plain = judges[name]["totals"]["A"], judges[name]["totals"]["Z"]
    least = f", which gained least of {len(judges)} like it," * (len(judges) > 1)
    simulated = " in simulation" * is_simulated
    if abs(weighted["reduction_db"]) <= weighted["uncertainty_db"]:
        opening = f"no change in dB(A) is proven{simulated}: it reads {_loss(weighted, 'dB(A)')}"
    else:
        opening = f"control made it {_loss(weighted, 'dB(A)')}{simulated}"
    return f"At microphone {name}{least or ','} {opening}. Unweighted, it is {_loss(plain)}."


def _totals(mic: Microphone) -> str:
    plain, weighted = mic["totals"]["Z"], mic["totals"]["A"]
    levels = (
        f", from {weighted['off_db']:.1f} to {weighted['on_db']:.1f} dB(A) and from {plain['off_db']:.1f} to "
        f"{plain['on_db']:.1f} dB SPL"
    )
    near = "; near its own noise" * (plain["near_own_noise"] or weighted["near_own_noise"])
    return f"{_loss(weighted, 'dB(A)')}, {_loss(plain)}{levels * (mic['unit'] == 'dB SPL')}{near}"


def _louder_bands(microphones: dict[str, Microphone]) -> str:
    found = []
    for name, mic in microphones.items():
        louder = {band: figures for band, figures in mic["thirds"].items() if _is_louder(figures)}
        if louder:
            each = (
                f"{band} Hz by {-row['reduction_db']:.1f} ± {_uncertainty(row)} dB"
                for band, row in louder.items()
            )
            found.append(f"at {name}, {', '.join(each)}")
    return "; ".join(found) or "none, by more than its uncertainty"


def _transmitted(totals: dict[str, Figures], microphones: dict[str, Microphone]) -> str:
    plain = totals["Z"]
    text = f"{_loss(totals['A'], 'dB(A)')}, {_loss(plain)}"
    if errors := [mic["totals"]["Z"] for mic in _of_kind(microphones, "error").values()]:
        off, on = (sum(10 ** (each[key] / 10) for each in errors) for key in ("off_db", "on_db"))
        if abs(gap := 10 * np.log10(off / on) - plain["reduction_db"]) > DIFFERENT_DB:
            reason = QUIET_SPOT if gap > 0 else HELD_DOWN
            text += f". The error microphones' figure differs by {abs(gap):.1f} dB, as {reason}"
    return text


def results(run: StoredRun) -> dict[str, str]:
    result, microphones = _stored(run)
    facts = {name: _totals(mic) for name, mic in microphones.items()}
    if not microphones:
        return facts
    marked = {
        name: [band for band, figures in mic["thirds"].items() if figures["near_own_noise"]]
        for name, mic in microphones.items()
    }
    near = "; ".join(
        f"at {name}, "
        + ("all" if len(bands) == len(microphones[name]["thirds"]) else f"{', '.join(bands)} Hz")
        for name, bands in marked.items()
        if bands
    )
    facts |= {"Louder bands": _louder_bands(microphones), "Bands near own noise": near or "none"}
    if result["transmitted"]:
        facts["Transmitted power"] = _transmitted(result["transmitted"], microphones)
    return facts | {key: text for key, text in duct_facts(run.summary).items() if key == "Cut-on"}


def _warnings(run: StoredRun, result: dict[str, Any], microphones: dict[str, Microphone]) -> Iterator[str]:
    done, planned = len(result["cycles_s"]), result["planned_cycles"]
    if done < planned:
        yield (
            f"Only {done} of {planned} cycles went as planned. The others are left out."
            if run.summary["state"] == "finished"
            else f"The measurement ended early, so these figures are from {done} of {planned} cycles."
        )
    for name, mic in result["microphones"].items():
        if mic["faults"]:
            outcome = "which are left out" if name in microphones else "so it has no result"
            faults, spoilt = " and ".join(mic["faults"]), done - mic["cycles"]
            yield f"{name} was {faults} in {spoilt} of {done} cycles, {outcome}."
    if result["interrupted_s"] >= 0.05:
        yield (
            f"Control was interrupted for {result['interrupted_s']:.1f} s in which it should have been on. "
            "The figures include that time. Control pauses when a channel fails, or to test the rig after "
            "the sound has risen."
        )
    errors, monitors = (
        [mic["totals"]["Z"]["reduction_db"] for mic in _of_kind(microphones, kind).values()]
        for kind in ("error", "monitor")
    )
    if errors and len(errors) == len(microphones):
        yield (
            "These figures are from the microphones that control listens to, where it may be quieter than "
            "anywhere else. A monitor microphone downstream or in the room would tell."
        )
    if errors and monitors and min(errors) - min(monitors) > _QUIET_SPOT_DB:
        yield (
            f"A monitor microphone gained {min(errors) - min(monitors):.1f} dB less than the error "
            "microphones. They are in a quiet spot, or it hears more of the sound that is not cancelled."
        )


def _method(run: StoredRun, result: dict[str, Any], microphones: dict[str, Microphone]) -> dict[str, str]:
    began = next((event["timestamp"] for event in run.events), "")
    duct = PastRun(run.folder, run.summary).setting(
        "simulation.duct" if run.summary["simulated"] else "audio.duct"
    )
    sizes = [f"{key} {duct[key]:g} m" for key in ("width", "height", "diameter") if duct and duct.get(key)]
    flow = [f"flow {duct['flow']:g} m/s"] if duct and duct.get("flow") else []
    speakers = counted(sum(name.startswith("control") for name in run.channels), "loudspeaker")
    low, high = result["range_hz"]
    is_relative = any(mic["unit"] != "dB SPL" for mic in microphones.values())
    return {
        "Rig": "; ".join(
            ["simulated, and not a measurement of a real duct"] * run.summary["simulated"]
            + [", ".join([*sizes, *flow, speakers])]
        ),
        "Date": f"{began[:10]} {began[11:16]} UTC; page drawn by ancd {version('ancd')}",
        "Method": f"In each of {len(result['cycles_s'])} cycles, the sound was measured for "
        f"{result['seconds']:g} s with control off, and for as long with it on. One state was measured half "
        "before and half after the other, so that a steady drift of the noise cancels. The "
        f"{TRANSITION_SECONDS} s after each switch is left out. Insertion loss is "
        "the level with control off less that with it on, so positive is quieter. Totals cover "
        f"{low:.0f} to {high:.0f} Hz only, so a sound level meter may read more, and show less of a change."
        + " Levels in dBFS are not calibrated, which does not affect the insertion loss."
        * is_relative,
        "Uncertainty": "± gives the 95 % confidence interval, from the spread between the cycles. So one "
        "band in 20 is further off than that, and a change that barely exceeds it may be chance. It does "
        "not cover the microphones' calibration or their positions.",
        "Own noise": f"A marked band is within {NEAR_NOISE_DB} dB of the microphone's own noise, so the "
        f"true change may be larger than it reads. {_OWN_NOISE[result['own_noise']]}",
        "Standard": _STANDARD,
    }


def _remark(figures: Figures) -> str:
    louder = "louder" if _is_louder(figures) else "louder, within the uncertainty"
    return "; ".join(
        [louder] * (figures["reduction_db"] <= -0.05) + ["near own noise"] * figures["near_own_noise"]
    )


def _table(title: str, unit: str, rows: dict[str, Figures]) -> Table:
    header = ["Band", f"Off ({unit})", f"On ({unit})", "Insertion loss (dB)", "Remark"]
    cells = [
        [
            band,
            f"{figures['off_db']:.1f}",
            f"{figures['on_db']:.1f}",
            f"{round(figures['reduction_db'], 1) + 0:.1f} ± {_uncertainty(figures)}",
            _remark(figures),
        ]
        for band, figures in rows.items()
    ]
    return Table(title, header, cells)


def _tables(name: str, mic: Microphone) -> list[Table]:
    thirds, octaves = ({f"{band} Hz": row for band, row in mic[key].items()} for key in ("thirds", "octaves"))
    totals = {"Total, A-weighted": mic["totals"]["A"], "Total, unweighted": mic["totals"]["Z"]}
    return [
        _table(f"Octaves at {name}", mic["unit"], octaves | totals),
        _table(f"Third octaves at {name}", mic["unit"], thirds),
    ]


def _panels(name: str, mic: Microphone) -> list[Panel]:
    names, rows = list(mic["thirds"]), list(mic["thirds"].values())
    values = {key: np.array([row[key] for row in rows]) for key in rows[0]}
    places, loss, is_near = np.arange(len(rows)), values["reduction_db"], values["near_own_noise"]

    def label(axes: "Axes", quantity: str) -> None:
        every = 3 * (1 + len(names) // 25)
        axes.set_xticks(places[1::every], names[1::every])
        axes.set(xlabel="Third octave (Hz)", ylabel=quantity)

    def levels(axes: "Axes") -> None:
        axes.plot(places, values["off_db"], "o-", markersize=4, color=WITHOUT_CONTROL, label="control off")
        axes.plot(places, values["on_db"], "s-", markersize=4, color=WITH_CONTROL, label="control on")
        label(axes, f"Level ({mic['unit']})")

    def losses(axes: "Axes") -> None:
        is_louder = (loss < 0) & (~is_near | [_is_louder(row) for row in rows])
        kinds = {
            "quieter": (~is_near & ~is_louder, WITH_CONTROL),
            "louder": (is_louder, _LOUDER),
            "near own noise": (is_near & ~is_louder, GREY),
        }
        for kind, (chosen, colour) in kinds.items():
            if chosen.any():
                axes.bar(places[chosen], loss[chosen], color=colour, label=kind)
        axes.errorbar(places, loss, values["uncertainty_db"], fmt="none", ecolor="black", capsize=2)
        axes.axhline(0, color="black", linewidth=0.7)
        label(axes, "Insertion loss (dB)")

    return [
        Panel(f"Levels at {name}", _ROLES[name.rpartition("_")[0]], levels),
        Panel(f"Insertion loss at {name}", "The whiskers show the 95 % confidence interval.", losses),
    ]


def verification_page(run: StoredRun) -> Page:
    result, microphones = _stored(run)
    in_order = _of_kind(microphones, "monitor") | microphones
    return Page(
        f"Insertion loss of active noise control: {run.summary['name']}",
        _headline(microphones, run.summary["simulated"]),
        results(run) | _method(run, result, microphones),
        list(_warnings(run, result, microphones)),
        [panel for name, mic in in_order.items() for panel in _panels(name, mic)],
        [table for name, mic in in_order.items() for table in _tables(name, mic)],
    )
