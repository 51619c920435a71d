"""The viewer, on a simulation that is paced by the clock."""

import http.client
import json
import time
from urllib.parse import urlsplit

import pytest

from browser import page_at, viewer
from programs import Daemon, wait_until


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
