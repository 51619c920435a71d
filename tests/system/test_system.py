"""ancd on ALSA under a live systemd, judged by what the duct heard. `make test-system` runs this."""

import json
import shutil
from concurrent.futures import ThreadPoolExecutor

import guest
import pytest


@pytest.fixture(scope="module")
def noted(tmp_path_factory):
    """Two guests side by side, each with its part of scenario.py."""
    folder, parts = tmp_path_factory.mktemp("guests"), ("service", "instance")
    image = guest.image()
    guest.prepare(folder / parts[0])
    shutil.copytree(folder / parts[0], folder / parts[1], symlinks=True)
    with ThreadPoolExecutor() as pool:
        list(pool.map(lambda part: guest.boot(image, folder / part, part, 2400), parts))
    notes = {}
    for part in parts:
        console = (folder / part / "console").read_text()
        print(console)
        assert "Traceback" not in console, (folder / part / "journal").read_text()[-6000:]
        notes |= json.loads((folder / part / "notes.json").read_text())
    return notes


@pytest.mark.parametrize("trouble", ["late_card", "xrun", "replug", "reload", "watchdog", "instance"])
def test_the_duct_gets_quiet_with_nobody_there(noted, trouble):
    assert noted[trouble]["db"] >= 20
    assert noted[trouble]["seconds"] <= 60


def test_the_unit_waits_for_its_card_and_a_person_is_told_at_once(noted):
    assert noted["state_without_a_card"] == "active"
    assert noted["by_hand"][0] == 2 and "no input device is named" in noted["by_hand"][1]


def test_the_fewest_periods_that_run_are_found_and_too_few_are_named(noted):
    assert (noted["opened"]["periods"], noted["opened"]["buffer_frames"]) == (3, 3 * 192)
    assert (noted["opened"]["period_frames"], noted["small_block"]["period_frames"]) == (192, 48)
    assert noted["small_block"]["buffer_frames"] == 48 * noted["small_block"]["periods"] > 4 * 48
    assert noted["two_periods"][0] == 1 and "raise audio.periods" in noted["two_periods"][1]


def test_the_xrun_was_a_true_one_and_the_card_came_back_under_another_number(noted):
    assert noted["xruns"] > 0
    assert "hw:1,0" in noted["reopened"]["output"] and noted["restarts_so_far"] == "0"


def test_nothing_sounds_that_the_config_does_not_name(noted):
    assert noted["instance_peaks"][0] > 0.01 and noted["instance_peaks"][1] == 0
    assert noted["twin_peaks"] == [0, 0]


def test_the_listing_leads_with_hardware(noted):
    rows = noted["devices"].split("\n\n")[0].splitlines()[1:]
    marked = [row.endswith("*") for row in rows]
    assert marked == sorted(marked) == ["(hw:" not in row for row in rows] and any(marked)


def test_only_the_group_may_talk_to_it(noted):
    assert noted["member"][0] == 0 and "adapting" in noted["member"][1]
    assert noted["stranger"][0] == 1 and "permission denied" in noted["stranger"][1]


def test_reload_and_stop(noted):
    assert noted["bad_reload"][0] != 0 and "200 taps" in noted["reloaded"]
    assert noted["stopped"] == "success" and noted["plots"] >= 6 and noted["peaks_after_stop"] == [0, 0]


def test_a_card_that_may_not_be_used_and_two_clocks_are_named(noted):
    assert noted["no_permission"][0] == 1 and "group `audio`" in noted["no_permission"][1]
    assert noted["two_cards"][0] == 0 and "not one card" in noted["two_cards"][1]
    assert "no output device" not in noted["two_cards"][1]


def test_after_a_power_cut_it_starts_warm_and_nobody_hears_it(noted):
    assert noted["warm_story"] == ["warm_start"]
    # The targets of 1 dB and 8 s are the `restart` benchmark's. One run here scatters round 0.9 dB and 7 s.
    assert noted["warm_rise_db"] <= 1.5 and noted["cold_rise_db"] > 3
    assert noted["warm"]["db"] >= 20 and noted["warm"]["seconds"] <= 10


def test_the_history_outlasts_restarts_and_a_power_cut(noted):
    assert noted["history"][0] == 0 and "The sound card was lost" in noted["history"][1]
    assert noted["night_history"][1].count("The run started") == 2
    assert "No daemon ran for" in noted["night_history"][1]


def test_systemd_and_the_health_check_agree_and_the_journal_has_priorities(noted):
    assert noted["health"][0] == 0 and noted["status_text"].endswith("; well")
    assert noted["health_without_a_card"][0] == 2
    assert "waiting_for_device" in noted["warnings"] and "run_started" not in noted["warnings"]


def test_a_run_that_diverged_stays_stopped(noted):
    assert noted["diverged"] == ["failed", "3", "0"]


def test_a_full_disk_is_sat_out_and_old_runs_are_removed(noted):
    assert "No space left on device" in noted["full_disk"] and noted["after_full_disk"] == "success"
    assert noted["removed"] == [noted["first_run"]] and noted["runs_left"] == 1


def test_a_python_in_a_home_folder_serves_by_hand_alone_as_the_manual_says(noted):
    assert noted["python_at_home"] == [0, 1]
