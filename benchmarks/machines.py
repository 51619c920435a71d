"""Recordings of real machines, with nothing in the config but the rig; and measuring a large rig."""

import resource
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import soundfile
from scipy import signal

from ancd.wording import above_band_text, result_db
from ducts import fan_duct
from jack_rig import FAN_CARD, LONG_DUCT, virtual_lab
from machine_noise import recordings
from programs import simulate_config, write_config

from .timing import ANCD, run_command, show

# By how their level moves within their five seconds.
ON_THE_CARD = {
    "wobbling": "chainsaw-2-50668-A",
    "cycling": "chainsaw-2-50667-B",
    "revving": "chainsaw-1-19898-C",
}


def one_recording(file: Path) -> list[float]:
    """With the exact model and a measured one; the seconds of probe, and by how much it was heard."""
    config = fan_duct() | {"duration": 25, "noise": {"file": str(file), "level": 0.03}}
    with tempfile.TemporaryDirectory() as folder:
        exact, run = (simulate_config(Path(folder), config, model=each) for each in ("exact", "identify"))
        measured = (run.events("identified") or [{}])[0]
        figures = [each.summary["attenuation_db"] for each in (exact, run)]
        return [*figures, measured.get("seconds"), measured.get("probe_rise_db")]


def in_simulation() -> None:
    with ProcessPoolExecutor() as pool:
        exact, measured, seconds, rise = np.array(list(pool.map(one_recording, recordings())), float).T
    show("recordings that are refused", np.isnan(seconds).sum(), f"of {len(exact)}", most=0)
    is_good = (measured > exact - 4) & (seconds <= 20)
    show("within 4 dB of the exact model, with at most 20 s of probe", 100 * is_good.mean(), "%", least=95)
    show("with no figure", np.isnan(measured).sum(), "", most=0)
    show("the attenuation, from", np.nanmin(measured), f"to {np.nanmax(measured):.1f} dB")
    show("its median", np.nanmedian(measured), f"dB; {np.nanmedian(exact):.1f} with the exact model")
    show("the probe, at longest", np.nanmax(seconds), "s")
    show("over the noise, the median and at worst", np.nanmedian(rise), f"and {np.nanmax(rise):.1f} dB")


def on_the_card(kind: str, file: Path, *, is_whole: bool, rate: int | None = None) -> None:
    """Unless it `is_whole`, the recording is cut to the band that the default rate can cancel."""
    sound, file_rate = soundfile.read(file, always_2d=True)
    in_band = signal.sosfilt(signal.butter(8, [50, 700], "bandpass", fs=file_rate, output="sos"), sound[:, 0])
    machine = signal.resample_poly((sound[:, 0] if is_whole else in_band) / in_band.std(), 48000, file_rate)
    with virtual_lab() as lab:
        duct = lab.rig(period=48, fan=0.015, machine=machine, **LONG_DUCT)
        duct.set(control_gain=3, hiss=3)
        daemon = lab.run({"audio": FAN_CARD} | ({"rate": rate} if rate else {}), program=ANCD)
        daemon.wait_for("status", 10)
        heard_db, summary = duct.listen(5).attenuation_db(), daemon.stop()
    how = ("whole" if is_whole else "from 50 to 700 Hz") + f", at `rate: {rate}`" * bool(rate)
    show(f"a {kind} machine on the card, {how} (ancd says {result_db(summary)})", heard_db, "dB", least=25)
    if text := above_band_text(summary):
        print(f"    {text}")


def cpu_seconds_to_identify(fan: bool) -> float:
    places = {"reference_mics": (0.3, 1.5), "speakers": (3, 5.2), "error_mics": (3.5, 5.95)}
    duct = {key: np.linspace(*ends, 8).round(2).tolist() for key, ends in places.items()}
    with tempfile.TemporaryDirectory() as name:
        config = write_config(Path(name), fan_duct(duct=duct | {"length": 6}, fan=fan))
        before = resource.getrusage(resource.RUSAGE_CHILDREN)
        run_command(*ANCD, "identify", config, "-o", Path(name) / "rig.npz")
        return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - sum(before[:2])


def main() -> None:
    for fan, how in ((False, "with the noise off"), (True, "over a fan")):
        show(f"ancd identify at 8 x 8 x 8, {how}", cpu_seconds_to_identify(fan), "s CPU", most=10)
    if not recordings():
        print("  The recordings are no part of the project; put .ogg files in ../shared/data/machines.")
        return
    in_simulation()
    for kind, name in ON_THE_CARD.items():
        for file in (file for file in recordings() if file.stem == name):
            on_the_card(kind, file, is_whole=False)
            on_the_card(kind, file, is_whole=True)
            on_the_card(kind, file, is_whole=True, rate=4000)
