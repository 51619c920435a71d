"""Ten simulated fan ducts with defaults: 2 to 8 m, reflections up to 0.9, and rates of 1 to 8 kHz."""

import tempfile
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np

from ducts import TEN_DUCTS, attenuation_db, fan_duct, power_between, sound
from programs import simulate_config
from support import db

from .timing import show

GUARD = {"guard_retry", "guard_tripped", "noise_louder", "transient_passed"}
SECONDS = 40


def run(config: dict, keys: dict, judge: Callable) -> object:
    with tempfile.TemporaryDirectory() as folder:
        return judge(simulate_config(Path(folder), {"duration": SECONDS} | config, **keys))


def unfiltered_db(result: object) -> float:
    """Of the last quarter, with no band and no wind."""
    noise = result.signal("disturbance_1")
    return db(noise[-len(noise) // 4 :], sound(result)[-len(noise) // 4 :])


def windy(result: object) -> tuple[float, float, float]:
    rate = result.summary["rate"]
    played = result.signal("control_1")[-10 * rate :]
    low = power_between(played, rate, 0, 25) / power_between(played, rate, 25, rate)
    return unfiltered_db(result), low, result.events("identified")[0]["seconds"]


def tonal(result: object) -> tuple[float, ...]:
    measured = result.events("identified")[0]
    # Finding a level and surveying the noise take under 9 s, and the probe is audible for 1 s of that.
    quiet_after = 9 + measured["seconds"] + np.argmax(attenuation_db(result, 1) > 10) + 1
    trips = result.summary["guard_trips"]
    return unfiltered_db(result), quiet_after, measured["seconds"] + 1, measured["probe_rise_db"], trips


def stepped(result: object) -> tuple[float, int]:
    return attenuation_db(result, 0.5)[3:].min(), len(GUARD & set(result.story))


def one_duct(number: int) -> dict[str, np.ndarray]:
    config, measured = fan_duct(number), {"model": "identify"}
    auto = run(config, {}, unfiltered_db)
    by_hand = max(
        run(config, {"controller.taps": taps}, unfiltered_db) for taps in (250, 500, 1000, 2000, 4000)
    )
    steps = [
        {
            "noise.level": start,
            "duration": 20,
            "schedule": [{"at": 12, "do": "noise-level", "level": end, "over": over}],
        }
        for start, end in ((0.005, 0.05), (0.05, 0.005))
        for over in (0, 3)
    ]
    return {
        "band": np.array(
            [auto, by_hand - auto, run(config, {"controller.band": "full"}, unfiltered_db) - auto]
        ),
        "wind": np.array(run(config, measured | {"simulation.turbulence_db": 0}, windy)),
        "fan": np.array(
            [run(fan_duct(number, seed), measured | {"noise.kind": "fan"}, tonal) for seed in (20, 21, 22)]
        ),
        "steps": np.array([run(config, keys, stepped) for keys in steps]),
    }


def main() -> None:
    with ProcessPoolExecutor() as pool:
        results = list(pool.map(one_duct, range(len(TEN_DUCTS))))
    band, wind, fan, steps = (np.vstack([result[key] for result in results]) for key in results[0])
    show("band noise on the first duct", band[0, 0], "dB", least=34)
    show("on the worst, and the best", band[:, 0].min(), f"to {band[:, 0].max():.1f} dB")
    show("under the best length by hand, at worst", band[:, 1].max(), "dB", most=1.5)
    show("the band's cost in still air, at worst", band[:, 2].max(), "dB", most=0.7)
    show("in wind as strong as the noise, at worst", wind[:, 0].min(), "dB", least=17)
    show("at best", wind[:, 0].max(), "dB")
    show("drive under 25 Hz over that above, at worst", wind[:, 1].max(), "", most=1)
    show("the probe in wind, at longest", wind[:, 2].max(), "s", most=10)
    show("a tonal fan, three seeds a duct, at worst", fan[:, 0].min(), "dB", least=28)
    show("the median", np.median(fan[:, 0]), "dB")
    show("runs under 28 dB", np.sum(fan[:, 0] < 28), f"of {len(fan)}", most=0)
    show("from the start to 10 dB quieter, at longest", fan[:, 1].max(), "s", most=25)
    show("louder than the fan, at longest", fan[:, 2].max(), "s", most=10)
    show("by how much, the median and at worst", np.median(fan[:, 3]), f"and {fan[:, 3].max():.1f} dB")
    show("guard trips", fan[:, 4].sum(), "", most=0)
    show("the worst half second round a change of 20 dB", steps[:, 0].min(), "dB", least=0)
    show("mutes in those runs", steps[:, 1].sum(), "", most=0)
