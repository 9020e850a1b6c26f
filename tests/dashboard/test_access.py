"""Named users, sessions and proxies."""

import http.client
import json
import socket
import time
from contextlib import closing, nullcontext

import pytest
from playwright.sync_api import expect
from yarl import URL

from pvsentry.alarms import actions
from pvsentry.dashboard import access
from pvsentry.dashboard.state import DashboardState
from support.broker import invoke
from support.data import ROOT
from support.operations import NOON, fault, fetch, pulse, served

SHARED = "a token for this test only"
SHELVE = {"action": "shelve", "site": "farm", "unit": "east", "duration": "1h"}
FORM = "application/x-www-form-urlencoded"


@pytest.fixture
def stored(monkeypatch):
    """The actions that would have gone to Kafka."""
    kept = []
    monkeypatch.setattr(actions, "record", lambda cluster, planned: kept.extend(planned))
    return kept


@pytest.fixture
def state(stored):
    state = DashboardState(nullcontext, 3600)
    state.take_pulse(pulse(1))
    state.board.take_incident(fault("a"), NOON)
    return state


@pytest.fixture
def users(tmp_path):
    return tmp_path / "users.json"


def add(users, name, role):
    return invoke("user", "add", name, "--role", role, "--users", users).stdout.strip()


def bearer(token):
    return {"Authorization": f"Bearer {token}"}


def post(page, path, body=b"", **headers):
    """Follows no redirection. Returns the status and the cookie that was set."""
    with closing(http.client.HTTPConnection(URL(page).host, URL(page).port)) as connection:
        named = {name.replace("_", "-"): text for name, text in headers.items()}
        connection.request("POST", path, body, {"Content-Type": FORM} | named)
        response = connection.getresponse()
        return response.status, response.getheader("Set-Cookie", "").partition(";")[0]


def sign_in(page, token):
    status, cookie = post(page, "/", URL.build(query={"token": token}).raw_query_string)
    assert status == 303
    return cookie


def test_an_action_bears_the_name_of_its_token(state, stored, users):
    ada, ben = add(users, "Ada Ø", "operator"), add(users, "Ben", "viewer")
    assert ada not in users.read_text()
    assert invoke("user", "list", "--users", users).stdout == "operator  Ada Ø\nviewer    Ben\n"
    with served(state, SHARED, users=users) as page:
        for token, body, status in [
            (ada, SHELVE, 200),
            (ada, SHELVE | {"by": "Ben"}, 200),
            (ben, SHELVE | {"by": "Ada Ø"}, 403),
            (SHARED, SHELVE | {"by": "Ada Ø"}, 200),
            (SHARED, SHELVE, 400),
            (json.loads(users.read_text())["users"]["Ada Ø"]["token_sha256"], SHELVE, 401),
        ]:
            assert fetch(f"{page}api/actions", body, **bearer(token))[0] == status
        assert fetch(f"{page}api/incidents", **bearer(ben))[0] == 200
    assert [(a.by, a.verified) for a in stored] == [("Ada Ø", True)] * 2 + [("Ada Ø", False)]


def test_a_session_ends(state, users, monkeypatch):
    ada, ben = add(users, "Ada", "operator"), add(users, "Ben", "viewer")
    with served(state, SHARED, users=users, session_length=3600) as page:

        def valid():
            return [fetch(f"{page}api/status", Cookie=cookie)[0] == 200 for cookie in cookies]

        cookies = [sign_in(page, token) for token in (SHARED, SHARED, ada, ben)]
        assert len(set(cookies)) == 4
        assert valid() == [True] * 4
        assert post(page, "/logout", Cookie=cookies[0])[0] == 303
        assert valid() == [False, True, True, True]
        add(users, "Ada", "viewer")
        assert valid() == [False, True, False, True]
        invoke("user", "remove", "Ben", "--users", users)
        assert valid() == [False, True, False, False]
        later = time.time() + 3601
        monkeypatch.setattr(access.time, "time", lambda: later)
        assert valid() == [False] * 4


def test_a_damaged_file_lets_no_user_in_until_it_is_mended(state, users):
    sample = (ROOT / "tests/samples/users-v1.json").read_text()
    users.write_text(sample)
    with served(state, users=users) as page:
        for text, status in [(sample, 200), (sample[:-9], 401), ("{}", 401), (sample, 200)]:
            users.write_text(text)
            assert fetch(f"{page}api/status", **bearer("abc"))[0] == status
            assert fetch(f"{page}api/status")[0] == 401


@pytest.mark.parametrize(
    ("words", "said"),
    [
        (["user", "add", " ", "--role=viewer"], "printable characters"),
        (["user", "remove", "Ada"], "users.json: No such file"),
        (["dashboard", "--broker=none"], "`pvsentry user add`"),
    ],
)
def test_bad_use_is_explained(users, words, said):
    assert said in invoke(*words, "--users", users, status=2).stderr
    assert not users.exists()


@pytest.mark.parametrize("header", ["Forwarded", "Via", "X-Forwarded-For", "X-Real-IP"])
def test_with_no_token_a_forwarded_request_is_refused(state, stored, header):
    body, marks = SHELVE | {"by": "Ada"}, {header: "127.0.0.1"}
    with served(state) as page:
        assert fetch(f"{page}api/actions", body, **marks)[0] == 403
        assert fetch(f"{page}api/incidents", **marks)[0] == 403
        assert fetch(f"{page}health", **marks)[0] == 200
    assert stored == []
    with served(state, SHARED) as page:
        assert fetch(f"{page}api/actions", body, **marks, **bearer(SHARED))[0] == 200


def test_with_no_token_a_request_as_nginx_forwards_it_is_refused(state):
    with served(state) as page, socket.create_connection(("127.0.0.1", URL(page).port)) as line:
        line.sendall(b"GET /api/status HTTP/1.0\r\nHost: 127.0.0.1\r\nConnection: close\r\n\r\n")
        assert line.recv(12) == b"HTTP/1.0 403"


@pytest.mark.parametrize(
    ("body", "headers"),
    [
        (b"token=\xff\xfe", {}),
        (b"token=a", {"Content_Type": f"{FORM}; charset=none"}),
        (b"token=a", {"Content_Type": "multipart/form-data"}),
        (b"--b\r\n\r\nx\r\n--b--\r\n", {"Content_Type": "multipart/form-data; boundary=b"}),
        (b"token=a", {"Content_Encoding": "gzip"}),
        (b"", {"Cookie": '";;=\xff'}),
    ],
    ids=range(6),
)
def test_a_malformed_login_is_refused_like_a_wrong_one(state, body, headers):
    with served(state, SHARED) as page:
        assert post(page, "/", body, **headers) in [(400, ""), (401, "")]


def test_an_action_that_cannot_be_unpacked_is_a_bad_request(state):
    with served(state) as page:
        headers = {"Content_Type": "application/json", "Content_Encoding": "gzip"}
        assert post(page, "/api/actions", b"{}" * 20, **headers)[0] == 400


@pytest.mark.browser
def test_a_viewer_has_no_buttons_and_an_operator_types_no_name(browser, state, stored, users):
    ada, ben = add(users, "Ada", "operator"), add(users, "Ben", "viewer")
    with served(state, users=users) as address, browser.new_context() as context:
        page = context.new_page()
        page.goto(address)
        page.fill("[name=token]", ben)
        page.click("text=Sign in")
        expect(page.locator("#visitor")).to_contain_text("Ben (viewer)", timeout=60_000)
        page.wait_for_selector(".alarm")
        assert page.locator("[data-act]").count() == 0
        page.click("text=Sign out")
        page.fill("[name=token]", ada)
        page.click("text=Sign in")
        page.click(".alarm [data-act]")
        expect(page.locator("#toast")).to_contain_text("in the name of Ada", timeout=60_000)
    assert [(a.action, a.by, a.verified) for a in stored] == [("acknowledge", "Ada", True)]
