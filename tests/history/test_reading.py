"""`ancd history`, on histories whose answers are known."""

import csv
import re
import sqlite3
import time
from contextlib import closing
from datetime import UTC, datetime
from itertools import pairwise

import pytest
from click.testing import CliRunner

import past
from ancd import cli
from ancd.errors import InputError

HOUR, DAY = 3600, 86400
TUESDAY = datetime(2020, 3, 17, tzinfo=UTC).timestamp()


@pytest.fixture(autouse=True)
def berlin():
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("TZ", "CET-1CEST,M3.5.0,M10.5.0/3")
        time.tzset()
        yield
    time.tzset()


def history(*arguments):
    return CliRunner().invoke(cli.ancd, ["history", *map(str, arguments)], catch_exceptions=False).stdout


def table(folder, *arguments):
    history(folder, *arguments, "-o", folder / "out.csv")
    with (folder / "out.csv").open(newline="") as file:
        return list(csv.DictReader(file))


def test_what_happened_on_tuesday_at_three(tmp_path):
    three = TUESDAY + 2 * HOUR
    events = [
        past.warning(three + 5, "microphone_dead", microphone="error_1"),
        past.warning(three + 2 * HOUR),
    ]
    back = {"start": lambda minute: three + 60 + max(60 * minute, 40)}
    back["control_s"] = lambda minute: 60 if minute else 20
    past.write(tmp_path, [*past.minutes(TUESDAY, 121), *past.minutes(three + 60, 300, **back)], events)
    period = "--since", "2020-03-17 02:30", "--until", "2020-3-17 3:30"
    said = history(tmp_path, *period)
    assert "Tue 2020-03-17 03:00:05 CET  Microphone error_1 is dead." in said and "guard" not in said
    assert "Tue 2020-03-17 03:01:00 CET  No daemon ran for 40 s." in said
    assert f"{100 * (1 - 40 / HOUR):.1f} % of the time" in said
    rows = table(tmp_path, *period)
    assert [(row["start"], row["end"]) for row in rows if row["daemon"] == "0"] == [
        ("2020-03-17T03:01:00+01:00", "2020-03-17T03:01:40+01:00")
    ]
    assert [row["start"] for row in rows if row["events"]] == ["2020-03-17T03:00:00+01:00"]
    assert all(one["end"] == other["start"] for one, other in pairwise(rows))


def test_it_is_getting_worse_and_nights_with_the_fan_off_are_not_blamed(tmp_path):
    fading = {name: lambda minute: 30 - minute / 1440 for name in ("attenuation_db", "estimated_gain_db")}
    rest = {"fan_off_s": 60, "attenuation_db": None, "estimated_attenuation_db": None}
    rows = list(past.minutes(TUESDAY, 6 * 1440, **fading))
    for day in (0, 1):
        for row in rows[1440 * day + 600 : 1440 * day + 840]:
            row |= rest | {"estimated_noise_db": -80}
    past.write(tmp_path, rows)
    (trend,) = re.findall(r"Trend +(.*)", history(tmp_path))
    assert trend.startswith("4.0 dB worse, from 29.0 dB in the first 2.0 days to 25.0 dB")
    assert trend.endswith("the loop's gain fell by an estimated 4.0 dB")


def test_a_few_seconds_of_control_can_be_the_worst_minute_but_make_no_trend(tmp_path):
    brief = {
        "control_s": lambda minute: [60, 60, 3][minute],
        "attenuation_db": lambda minute: 34 - 6 * minute,
    }
    past.write(tmp_path, past.minutes(TUESDAY, 3, **brief))
    said = history(tmp_path)
    assert "30.8 dB on average, and 22.0 dB in its worst minute" in said and "Trend" not in said


@pytest.mark.parametrize(("day", "next_day", "hours"), [("03-29", "03-30", 23), ("10-25", "10-26", 25)])
def test_a_day_on_which_the_clocks_change_has_its_true_length(tmp_path, day, next_day, hours):
    past.write(tmp_path, past.minutes(datetime.fromisoformat(f"2020-{day}T00:00Z").timestamp() - DAY, 4320))
    rows = table(tmp_path, "--since", f"2020-{day}", "--until", f"2020-{next_day}")
    assert len({row["start"] for row in rows}) == len(rows) == 60 * hours
    assert "No daemon" not in history(tmp_path)


def test_an_hour_that_comes_twice_is_taken_whole_unless_an_offset_picks_one(tmp_path):
    past.write(tmp_path, past.minutes(datetime(2020, 10, 24, 22, tzinfo=UTC).timestamp(), 300))
    assert len(table(tmp_path, "--since", "2020-10-25 02:10", "--until", "2020-10-25 02:20")) == 70
    assert len(table(tmp_path, "--since", "2020-10-25 02:10+01:00", "--until", "2020-10-25 02:20")) == 10


def test_the_time_since_the_daemon_died_is_a_gap(tmp_path):
    past.write(tmp_path, past.minutes(time.time() - 5 * HOUR, 120))
    assert "No daemon ran for 3.0 h." in history(tmp_path, "--since", "1d")


def test_names_stay_text_on_the_page_in_the_table_and_in_the_terminal(tmp_path):
    rig = "=<script>\x1b[2J"
    past.write(tmp_path, past.minutes(TUESDAY, 5, rig), [past.warning(TUESDAY + 9, rig=rig, note="<b>")])
    history(tmp_path, "-o", tmp_path / "page.html")
    page = (tmp_path / "page.html").read_text()
    assert "<script>" not in page and "<b>" not in page and page.count("<svg") == 6
    assert table(tmp_path)[0]["rig"].startswith("'=") and "[2J" in history(tmp_path)


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        (["--since", "tuesday"], "--since: 'tuesday' is no time"),
        (["--until", "2020-13-01"], "--until: '2020-13-01' is no time"),
        (["--since", "1h", "--until", "2h"], "is not after --since"),
        (["-o", "history.sqlite"], "unknown kind"),
        ([], "has no history.sqlite"),
    ],
)
def test_a_bad_argument_is_named(tmp_path, arguments, said):
    with pytest.raises(InputError, match=said):
        history(tmp_path, *arguments)


def test_a_newer_or_damaged_file_is_refused_with_its_cure(tmp_path):
    past.write(tmp_path, past.minutes(TUESDAY, 5))
    with closing(sqlite3.connect(tmp_path / "history.sqlite")) as database:
        database.execute("PRAGMA user_version = 2")
    with pytest.raises(InputError, match="version 2; upgrade ancd"):
        history(tmp_path)
    (tmp_path / "history.sqlite").write_bytes(bytes(range(256)) * 40)
    with pytest.raises(InputError, match="is damaged .* move it away"):
        history(tmp_path)


def test_a_period_inside_a_long_fault_says_what_that_was(tmp_path):
    verdict = past.warning(TUESDAY + 90, "health", note="not cancelling: loudspeaker control_1 is silent")
    past.write(
        tmp_path, past.minutes(TUESDAY, 600), [verdict, past.warning(TUESDAY + 6 * HOUR, "run_started")]
    )
    inside = "--since", "2020-03-17 02:30", "--until", "2020-03-17 03:30"
    assert "01:01:30 CET  Not cancelling: loudspeaker control_1 is silent. That still held" in history(
        tmp_path, *inside
    )
    assert "control_1 is silent" in table(tmp_path, *inside)[0]["events"]
    assert "silent" not in history(tmp_path, "--since", "2020-03-17 08:00")


def test_events_are_of_the_same_whole_rows_as_the_figures(tmp_path):
    past.write(tmp_path, past.minutes(TUESDAY, 5), [past.warning(TUESDAY + 66)])
    assert "1 guard_retry" in history(
        tmp_path, "--since", "2020-03-17 01:01:15", "--until", "2020-03-17 01:01:50"
    )


def test_a_rig_that_has_stopped_cancelling_is_not_called_steady(tmp_path):
    idle = {"control_s": 0, "attenuation_db": None, "estimated_attenuation_db": None}
    past.write(tmp_path, [*past.minutes(TUESDAY, 180), *past.minutes(TUESDAY + 3 * HOUR, 180, **idle)])
    assert re.search("Trend +no result since Tue 2020-03-17 04:00 CET; until then steady", history(tmp_path))


def test_a_period_with_nothing_to_write_is_an_error(tmp_path):
    past.write(tmp_path, past.minutes(TUESDAY, 5))
    with pytest.raises(
        InputError, match="nothing from that time to write; it runs from Tue 2020-03-17 01:00"
    ):
        table(tmp_path, "--until", "2019-01-01")
