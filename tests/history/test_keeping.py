"""What goes into the history, and how it stays small and whole."""

import sqlite3
from contextlib import closing
from itertools import pairwise

import numpy as np
import pytest
import soundfile

import past
from ancd.history import thinning, writer
from ancd.history.database import open_database
from ancd.history.rows import Row
from programs import Daemon, ancd, wait_until

HOUR, DAY = 3600, 86400
START = 18_000 * DAY


def thin(folder, now):
    with closing(open_database(folder / "history.sqlite", to_write=True)) as database:
        thinning.thin(database, now)


def test_a_minute_in_which_the_fan_stops_has_the_figures_of_its_running_fan():
    running = {"in_control": True, "attenuation_db": 30, "error_db": -60}
    resting = {"in_control": True, "fan_is_off": True, "attenuation_db": 0, "error_db": -80}
    rows = Row(0, 0), Row(0, 0)
    for second in range(60):
        rows[0].add(second + 1, running if second < 20 else resting)
        rows[1].add(second + 1, resting)
    assert [row.values("duct", "x")[4:10] for row in rows] == [
        (60, 40, 30, None, None, -60),
        (60, 60, None, None, None, -80),
    ]


@pytest.mark.parametrize("seed", range(3))
def test_thinning_keeps_the_gaps_the_time_in_control_and_the_mean(tmp_path, seed):
    rng = np.random.default_rng(seed)
    drawn = {"control_s": lambda _: rng.uniform(0, 60), "attenuation_db": lambda _: rng.uniform(5, 35)}
    past.write(tmp_path, (row for row in past.minutes(START, 1440, **drawn) if rng.random() > 0.01))

    def facts():
        spans = past.select(tmp_path, "SELECT start, end FROM rows ORDER BY start")
        sums = "SELECT sum(control_s), sum(control_s * attenuation_db) / sum(control_s) FROM rows"
        gaps = [(one[1], other[0]) for one, other in pairwise(spans) if one[1] != other[0]]
        return gaps, past.select(tmp_path, sums)[0], spans

    gaps, sums, minutes = facts()
    thin(tmp_path, START + 35 * DAY + 20 * HOUR)
    gaps_after, sums_after, spans = facts()
    assert gaps_after == gaps and sums_after == pytest.approx(sums, abs=0.005)
    young = [span for span in minutes if span[0] >= START + 20 * HOUR]
    assert spans[-len(young) :] == young and len(spans) <= len(young) + 20 + len(gaps)


def test_a_flood_of_warnings_becomes_a_count_and_a_rare_one_stays(tmp_path, monkeypatch):
    monkeypatch.setattr(thinning, "MOST_EVENTS", 100)
    flood = [past.warning(START + 60 * minute) for minute in range(1440)]
    past.write(tmp_path, events=[*flood, past.warning(START + 5000, "card_lost")])
    thin(tmp_path, START + 10 * DAY)
    query = "SELECT event, count(*), sum(times), min(time) FROM events GROUP BY 1"
    assert past.select(tmp_path, query) == [
        ("card_lost", 1, 1, START + 5000),
        ("guard_retry", 24, 1440, START),
    ]


def put_minute(history, minute):
    history.put(("rows", tuple(next(past.minutes(START + 60 * minute, 1)).values())))


@pytest.mark.parametrize(
    ("trouble", "said"), [("full", "disk is full"), ("damaged", "move it away"), ("newer", "upgrade ancd")]
)
def test_entries_wait_until_the_file_can_be_written(tmp_path, monkeypatch, trouble, said):
    file = tmp_path / "history.sqlite"
    past.write(tmp_path)

    def with_no_room(*arguments, **options):
        (database := open_database(*arguments, **options)).execute("PRAGMA max_page_count = 1")
        return database

    if trouble == "full":
        monkeypatch.setattr(writer, "open_database", with_no_room)
    elif trouble == "damaged":
        file.write_bytes(bytes(range(256)) * 40)
    else:
        past.select(tmp_path, "PRAGMA user_version = 2")
    history = writer.Writer(tmp_path, lambda: START)
    for minute in range(200):
        put_minute(history, minute)
    assert said in wait_until(lambda: history.failure, "the failure")
    if trouble != "full":
        file.rename(tmp_path / "aside")
    monkeypatch.undo()
    put_minute(history, 200)
    wait_until(lambda: not history.failure, "the next try")
    wait_until(lambda: past.select(tmp_path, "SELECT count(*) FROM rows") == [(201,)], "every row")
    history.close()


def test_a_file_that_is_locked_holds_up_nobody_who_puts_an_entry(tmp_path):
    past.write(tmp_path)
    with closing(sqlite3.connect(tmp_path / "history.sqlite")) as other:
        other.execute("BEGIN EXCLUSIVE")
        history = writer.Writer(tmp_path, lambda: START)
        put_minute(history, 0)
        assert not other.execute("SELECT * FROM rows").fetchall()
    wait_until(lambda: past.select(tmp_path, "SELECT * FROM rows"), "the row")
    history.close()


def test_the_oldest_signals_make_room(tmp_path, monkeypatch):
    monkeypatch.setattr(writer, "MOST_CLIP_BYTES", 10_000)
    history, folder = writer.Writer(tmp_path, lambda: START), tmp_path / "history-signals"
    for number in range(4):
        values = np.full((1000, 1), number / 8)
        history.put(writer.Clip(f"{number}.wav", "duct", number, number + 1, 1000, ["error_1"], values))
        wait_until((folder / f"{number}.wav").exists, "the signals")
    history.close()
    assert {soundfile.read(file)[0][0] for file in folder.iterdir()} == {2 / 8, 3 / 8}


def test_it_outlasts_a_kill(tmp_path):
    config = {"name": "duct", "simulation": {}, "controller": {"taps": 32}}
    for number, name in enumerate(("killed", "next"), 1):
        daemon = Daemon(tmp_path, config, name, flags=["--real-time"])
        try:
            daemon.wait_for("status", 2)
            daemon.ctl("mute")
            commands = "SELECT * FROM events WHERE event = 'command'"
            wait_until(lambda: len(past.select(tmp_path, commands)) == number, "the command")  # noqa: B023
        finally:
            daemon.kill()
    said = ancd("history", tmp_path).stdout
    assert said.count("The run started") == said.count("Control was muted by command") == 2
