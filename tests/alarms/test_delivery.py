import asyncio
import json
import re
import shutil
import subprocess
from contextlib import contextmanager, suppress
from datetime import timedelta

import aiohttp
import pytest
import yaml
from yarl import URL

from pvsentry.alarms.board import Board
from pvsentry.alarms.delivery.alertmanager import Alertmanager
from pvsentry.alarms.delivery.sender import Sender
from pvsentry.alarms.delivery.webhook import Webhook
from pvsentry.alarms.records import wall_clock
from pvsentry.streams.kafka.admin.local_broker import free_port
from support.broker import wait_for
from support.data import ROOT
from support.operations import act, fault, fetch, inbox, sag

MINUTE = timedelta(minutes=1)


class Post:
    """A board, and a courier whose receipts outlast `restart`."""

    def __init__(self, receiver):
        self.board, self.receiver, self.receipts = Board(), receiver, []
        self.restart()

    def restart(self):
        self.courier = Sender(self.receiver, list(self.receipts), self.receipts.append)

    def take(self, *incidents):
        for incident in incidents:
            self.now = wall_clock()
            self.board.take_incident(incident, self.now)

    def act(self, *words, **fields):
        act(self.board, *words, now=wall_clock(), **fields)

    def deliver(self, later=2, rounds=2):
        """As it would this many seconds after the latest incident."""

        async def run():
            async with aiohttp.ClientSession() as session:
                for _ in range(rounds):
                    now = self.now + timedelta(seconds=later)
                    await self.courier.deliver(session, self.board, "http://localhost:8050/", now)

        asyncio.run(run())


def news(hook):
    return [(body["event"], body["id"]) for body in hook.taken]


@pytest.fixture
def post(hook):
    return Post(Webhook(URL(hook.url)))


def test_a_webhook_hears_each_piece_of_news_once_and_no_old_history(hook, post):
    post.board.take_incident(fault("old", end=11), wall_clock() - timedelta(days=1))
    post.take(fault("a"))
    post.deliver(later=0)
    post.take(fault("a", kind="shading", revision=2))
    post.deliver()
    post.take(fault("a", kind="shading", power_lost=900, revision=3))
    post.restart()
    post.deliver()
    post.act("acknowledge", "a")
    post.deliver()
    post.take(fault("a", kind="shading", end=30, revision=4))
    post.deliver(rounds=3)
    assert news(hook) == [("opened", "a"), ("changed", "a"), ("ended", "a")]
    assert hook.taken[1]["alarm"]["acknowledged"]["by"] == "Ada"
    assert hook.taken[0]["link"] == "http://localhost:8050/#/alarm?id=a"
    assert len({body["delivery"] for body in hook.taken}) == 3


def test_an_outage_with_a_restart_in_it_loses_nothing():
    port = free_port()
    post = Post(Webhook(URL(f"http://me:secret@127.0.0.1:{port}/secret")))
    post.take(fault("short"), fault("short", end=11), fault("long", "west"))
    post.deliver()
    assert "connection refused" in post.courier.notice
    assert "2 messages waiting" in post.courier.notice
    assert "secret" not in post.courier.notice + repr(post.receipts)
    post.restart()
    with inbox(port) as hook:
        post.deliver()
    assert news(hook) == [("opened", "short"), ("opened", "long"), ("ended", "short")]
    assert not post.courier.notice


@pytest.mark.parametrize("status", [302, 400, 500])
def test_a_refused_alarm_is_tried_again_and_holds_up_no_other(hook, post, status):
    hook.answer = lambda body: status if body["id"] == "a" else 200
    post.take(fault("a"), fault("b", "west"))
    post.deliver()
    assert news(hook) == [("opened", "b")]
    assert f"status {status}" in post.courier.notice
    hook.answer = lambda body: 200
    post.deliver()
    assert news(hook) == [("opened", "b"), ("opened", "a")]
    assert len({body["delivery"] for body in hook.offered if body["id"] == "a"}) == 1


def test_an_alarm_on_a_shelved_unit_is_held_back_until_the_time_is_up(hook, post):
    post.take(fault("a"))
    post.act("shelve", site="farm", unit="east", duration="1h")
    post.take(fault("brief", onset=20, end=21))
    post.deliver(later=3500)
    assert news(hook) == []
    post.deliver(later=3700)
    assert news(hook) == [("opened", "a")]


def test_an_alarm_that_turns_out_to_be_part_of_a_grid_event_is_merged(hook, post):
    post.take(sag("a", "east"), sag("b", "west"), fault("c", "north"))
    post.deliver()
    post.take(sag("c", "north", revision=2))
    post.deliver()
    assert news(hook) == [("opened", "a"), ("opened", "c"), ("changed", "a"), ("merged", "c")]
    assert hook.taken[-1]["alarm"]["units"] == ["east", "west", "north"]


@contextmanager
def alertmanager(folder, port, hook, **route):
    program = shutil.which("prometheus-alertmanager") or shutil.which("alertmanager")
    if not program:
        pytest.skip("there is no prometheus-alertmanager on PATH")
    folder.mkdir()
    timing = {"group_wait": "200ms", "group_interval": "200ms"}
    config = {
        "route": {"receiver": "hook", "group_by": ["..."], **timing, **route},
        "receivers": [{"name": "hook", "webhook_configs": [{"url": hook.url}]}],
    }
    (folder / "config.yml").write_text(json.dumps(config))
    flags = [f"--config.file={folder}/config.yml", f"--storage.path={folder}"]
    flags += [f"--web.listen-address=127.0.0.1:{port}", "--cluster.listen-address="]

    def ready():
        assert process.poll() is None
        with suppress(OSError):
            return fetch(f"http://127.0.0.1:{port}/-/ready")[0] == 200

    with subprocess.Popen([program, *flags]) as process:
        try:
            wait_for(ready, "Alertmanager")
            yield lambda: {
                (a["labels"]["alarm"], a["labels"]["severity"], a["status"]["state"])
                for a in fetch(f"http://127.0.0.1:{port}/api/v2/alerts")[1]
            }
        finally:
            process.kill()


def test_the_real_alertmanager_follows_an_alarm_from_start_to_end(hook, tmp_path):
    def notified(status, name, severity="major"):
        def found():
            for alert in (alert for body in hook.taken for alert in body["alerts"]):
                named = alert["labels"]["alarm"], alert["labels"]["severity"]
                if (alert["status"], *named) == (status, name, severity):
                    return alert

        return wait_for(found, f"{name} to be {status}", 60)

    port, unit = free_port(), '<b>"é"\\'
    post = Post(Alertmanager(URL(f"http://127.0.0.1:{port}"), "plant", MINUTE, hold=MINUTE))
    post.take(fault("a", unit), sag("x", "west", end=11), sag("y", "north", end=11))
    post.deliver()
    assert "connection refused" in post.courier.notice

    with alertmanager(tmp_path / "first", port, hook) as alerts:
        post.deliver()
        labels = {"installation": "plant", "site": "farm", "unit": unit, "severity": "major"}
        fired = notified("firing", "a")
        assert fired["labels"] == labels | {"alertname": "PvsentryFault", "alarm": "a"}
        assert fired["annotations"]["advice"] == post.board.alarm("a", post.now).advice != ""
        # It began and ended during the outage, and still reaches someone.
        assert notified("firing", "x")["annotations"]["units"] == "west, north"
        post.deliver(later=63)
        notified("resolved", "x")
        assert alerts() == {("a", "major", "active")}
        post.act("shelve", "a", duration="1h")
        post.deliver(later=63)
        assert alerts() == {("a", "major", "suppressed")}

    with alertmanager(tmp_path / "forgetful", port, hook) as alerts:
        post.deliver(later=64)
        assert alerts() == set()
        post.deliver(later=124)
        assert alerts() == {("a", "major", "suppressed")}
        post.deliver(later=185)
        assert len(fetch(f"http://127.0.0.1:{port}/api/v2/silences")[1]) == 1
        post.act("unshelve", "a")
        post.act("label", "a", kind="ground_fault")
        post.restart()
        post.deliver(later=186)
        notified("firing", "a", "critical")
        assert alerts() == {("a", "critical", "active")}
        post.take(fault("a", unit, end=99))
        post.deliver(later=187)
        assert alerts() == {("a", "critical", "active")}
        post.deliver(later=247)
        notified("resolved", "a", "critical")
        assert (alerts(), post.courier.notice) == (set(), "")


def test_a_sites_second_short_fault_notifies_with_alertmanagers_default_timers(hook, tmp_path):
    """All runs 100 times as fast, so that `group_interval` is 3 s and `--resend` 0.6 s."""
    text = re.search(r"```yaml\n(.*?)```", (ROOT / "docs/alarms.md").read_text(), re.S)[1]
    group_by, port = yaml.safe_load(text)["route"]["group_by"], free_port()
    post = Post(Alertmanager(URL(f"http://127.0.0.1:{port}"), "plant", MINUTE / 100))

    def fired(name):
        alerts = (alert for body in hook.taken for alert in body["alerts"])
        return ("firing", name) in {(a["status"], a["labels"]["alarm"]) for a in alerts}

    with alertmanager(tmp_path / "a", port, hook, group_by=group_by, group_interval="3s"):
        post.take(fault("long"))
        post.deliver()
        wait_for(lambda: fired("long"), "the first fault", 60)
        post.take(fault("short", "west", end=11))
        post.deliver()
        for seconds in (1, 2, 3):  # What it would send before the group's next turn.
            post.deliver(later=2 + seconds)
        wait_for(lambda: fired("short"), "the second fault", 60)


def test_an_ending_is_repeated_for_a_quarter_of_an_hour(hook):
    post = Post(Alertmanager(URL(hook.url), "plant", MINUTE))
    post.take(fault("a", end=11))
    ended = []
    for minute in range(30):
        hook.taken.clear()
        post.deliver(later=2 + 60 * minute)
        alerts = [alert for body in hook.taken for alert in body]
        ended += [minute for alert in alerts if alert["endsAt"] <= wall_clock().isoformat()]
    assert ended == list(range(6, 22))
