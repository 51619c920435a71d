"""The viewer, on a simulation that is paced by the clock."""

import http.client
import json
import re
import signal
import time
from urllib.parse import urlsplit

import pytest

from browser import page_at, viewer
from programs import Daemon, wait_until, write_config
from support import LONG_DUCT


@pytest.fixture
def daemon(tmp_path):
    daemon = Daemon(tmp_path, {"simulation": {}, "duration": 1.5}, flags=["--real-time"])
    daemon.wait_for("status", 2)
    yield daemon
    daemon.kill()


def test_real_time_has_no_end_and_is_never_ahead_of_the_clock(daemon):
    began, first = time.monotonic(), daemon.status()["seconds"]
    last = wait_until(
        lambda: (seconds := daemon.status()["seconds"]) > first + 1.5 and seconds, "the run to go on"
    )
    assert last - first <= time.monotonic() - began + 0.75


def test_only_a_post_with_the_token_from_the_page_itself_changes_anything(daemon):
    with viewer(daemon.socket) as (address, _):
        place = urlsplit(address)
        assert place.hostname == "127.0.0.1"

        def request(method, path, **headers):
            connection = http.client.HTTPConnection(place.netloc)
            connection.request(method, path, headers=headers)
            response = connection.getresponse()
            return response.status, response.read()

        for method, path, headers in [
            ("GET", "/", {}),
            ("GET", "/state", {}),
            ("POST", "/mute", {}),
            ("POST", "/wrong/mute", {}),
            ("POST", f"{place.path}mute", {"Origin": "http://example.org"}),
            ("POST", f"{place.path}mute", {"Origin": "null"}),
            ("POST", f"{place.path}mute", {"Host": f"example.org:{place.port}"}),
            ("GET", f"{place.path}state", {"Origin": "http://localhost:1"}),
        ]:
            assert request(method, path, **headers)[0] == 403
        assert request("GET", f"{place.path}mute")[0] == 405
        assert (
            request("POST", f"{place.path}stop")[0] == request("GET", f"{place.path}../server.py")[0] == 404
        )
        assert "command" not in daemon.story
        assert json.loads(request("POST", f"{place.path}mute", Origin=f"http://{place.netloc}")[1]) == {
            "result": "muted"
        }


@pytest.mark.slow
def test_a_narrow_page_says_when_the_daemon_is_away_and_picks_up_again(daemon):
    link = daemon.socket.with_name("link")
    link.symlink_to(daemon.socket)
    with viewer(link) as (address, _), page_at(address, width=380) as page:
        page.wait_for_selector("#state:has-text('adapting')")
        assert page.evaluate("document.documentElement.scrollWidth") == 380
        link.unlink()
        page.wait_for_selector("#away:has-text('The daemon is away')")
        assert page.is_disabled("#off")
        link.symlink_to(daemon.socket)
        page.wait_for_selector("#away", state="hidden")
        for state in ("frozen", "adapting"):
            page.click("#freeze")
            page.wait_for_selector(f"#state:has-text('{state}')")

        page.click("#off")
        page.wait_for_selector("#state:has-text('muted by you')")
        write_config(daemon.config.parent, {"simulation": {}, "rate": 1500, "model": "identify"}, "run")
        daemon.ctl("reload")
        page.wait_for_selector("#problem:has-text('measurement')")
        assert page.inner_text("#state") == "muted by you"
        page.click("#on")
        page.wait_for_selector("#progress[value]")
        page.get_by_text(re.compile(r"It is .*: \d+ of \d+ s")).wait_for()


@pytest.mark.slow
def test_a_pulled_cable_is_no_success_and_no_mute_and_a_viewer_that_hangs_is_noticed(tmp_path):
    duct = LONG_DUCT | {"error_mics": [5.95, 5.6]}
    config = {"simulation": {"duct": duct, "snr_db": 40}, "controller": {"taps": 100}}
    daemon = Daemon(tmp_path, config, flags=["--real-time"])
    try:
        daemon.wait_for("status")
        with viewer(daemon.socket) as (address, process), page_at(address, width=380) as page:
            page.wait_for_selector("#health.well")
            page.wait_for_selector("#microphones span:nth-child(4):has-text('dB quieter')")
            assert page.inner_text("#filters") == "reference_1 to control_1"
            assert "Control started." in page.inner_text("#events")
            with page.expect_response(lambda answer: "error_2" in answer.url) as picked:
                page.select_option("#microphone", "error_2")
            assert picked.value.json()["spectra"]["microphone"] == "error_2"

            pulled = {"at": daemon.status()["seconds"] + 3, "do": "unplug", "channel": "error_2"}
            write_config(tmp_path, config | {"schedule": [pulled]}, "run")
            daemon.ctl("reload")
            page.wait_for_selector("#state:has-text('waiting for a cable')")
            assert "error_2 hears nothing. Check its cable" in page.inner_text("#health.fault")
            assert page.locator("#health").bounding_box()["y"] < 20
            assert page.is_hidden("#before") and "no comparison" in page.inner_text("#peak")
            assert page.get_attribute("#off", "aria-pressed") == "false"
            page.click("#off")
            page.wait_for_selector("#state:has-text('muted by you')")

            process.send_signal(signal.SIGSTOP)
            page.wait_for_selector("#away:has-text('does not answer')")
            assert page.is_hidden("#health")
            process.send_signal(signal.SIGCONT)
            page.wait_for_selector("#away", state="hidden")
    finally:
        daemon.kill()
