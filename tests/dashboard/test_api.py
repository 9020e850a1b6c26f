import pytest
from yarl import URL

from pvsentry.dashboard.server import listen
from pvsentry.dashboard.state import DashboardState
from support.broker import invoke
from support.operations import NOON, fault, fetch, no_kafka, pulse, sag, served

TOKEN = "a token for this test only"
ACKNOWLEDGE = {"action": "acknowledge", "ids": ["a"], "by": "Ada"}
PASSED_THE_GUARDS = 503
"""An action that is let through fails only for want of Kafka."""


@pytest.fixture
def state():
    state = DashboardState(no_kafka, 30)
    for frame in (1, 2, 3):
        statistics = {"kld": {"first": {"peak": frame, "limit": 4}}}
        state.take_pulse(pulse(frame, "well", statistics=statistics))
    state.take_pulse(pulse(1, "mute"), live=False)
    state.take_pulse(pulse(1, "new", learning=True))
    state.take_pulse(pulse(1, "east"))
    state.board.take_incident(fault("a", "east"), NOON)
    state.board.take_incident(fault("b", "west", severity="critical"), NOON)
    state.board.take_incident(sag("c", "well", end=11), NOON)
    return state


@pytest.fixture
def page(state):
    with served(state) as address:
        yield address


def test_units_and_alarms_come_worst_first(page):
    units = [(row["unit"], row["state"]) for row in fetch(f"{page}api/units")[1]]
    faulted = [("west", "faulted"), ("east", "faulted")]
    assert units == [*faulted, ("mute", "silent"), ("new", "learning"), ("well", "healthy")]
    assert [alarm["id"] for alarm in fetch(f"{page}api/alarms")[1]] == ["b", "a", "c"]
    assert [alarm["id"] for alarm in fetch(f"{page}api/alarms?offset=1&limit=1")[1]] == ["a"]
    assert fetch(f"{page}api/status")[1]["needs_attention"] == {"critical": 1, "major": 2}


def test_incidents_are_a_list_of_what_the_topic_holds(page):
    (found,) = fetch(f"{page}api/incidents?unit=east")[1]
    assert found.items() >= fault("a").model_dump(mode="json").items()
    assert found == fetch(f"{page}api/incidents/a")[1]
    assert len(fetch(f"{page}api/incidents")[1]) == 3
    assert fetch(f"{page}api/incidents?site=moon")[1] == []
    assert len(fetch(f"{page}api/incidents.csv")[1].splitlines()) == 4


def test_a_live_plot_has_the_levels_and_each_statistic_against_its_limit(page):
    lanes = fetch(f"{page}api/unit/plot?site=farm&unit=well")[1]["lanes"]
    shown = {lane["name"]: (lane["times"], lane["series"][0]["low"]) for lane in lanes}
    times = [1, 2, 3]
    assert shown["i_pv"] == (times, [8, 8, 8])
    assert shown["kld"] == (times, [0.25, 0.5, 0.75])
    assert fetch(f"{page}api/unit/plot?site=farm&unit=west")[1]["lanes"] == []


@pytest.mark.parametrize(
    ("path", "body", "status"),
    [
        ("alarms/nope", None, 404),
        ("unit?site=farm", None, 404),
        ("nothing", None, 404),
        ("alarms?limit=-1", None, 400),
        ("actions", None, 405),
        ("actions", [], 400),
        ("actions", ACKNOWLEDGE | {"ids": ["nope"]}, 400),
        ("actions", ACKNOWLEDGE | {"by": "\ud800"}, 400),
        ("actions", ACKNOWLEDGE | {"note": "\ud800"}, 400),
        ("actions", ACKNOWLEDGE | {"ids": ["\ud800"]}, 400),
        ("alarms/%ff%00", None, 404),
        ("alarms?severity=dire", None, 400),
        ("incidents/a/plot", None, 503),
    ],
)
def test_a_bad_request_gets_a_reason(page, path, body, status):
    answer = fetch(f"{page}api/{path}", body)
    assert (answer[0], list(answer[1])) == (status, ["error"])


def test_an_action_that_kafka_did_not_store_does_not_count(page):
    assert fetch(f"{page}api/actions", ACKNOWLEDGE, Origin=page[:-1])[0] == PASSED_THE_GUARDS
    assert fetch(f"{page}api/incidents/a")[1]["acknowledged_by"] is None


@pytest.mark.parametrize(
    ("headers", "status"),
    [
        ({"Origin": "http://other.example"}, 403),
        ({"Origin": "http://127.0.0.1:1"}, 403),
        ({"Origin": "null"}, 403),
        ({"Sec_Fetch_Site": "same-site"}, 403),
        ({"Host": "rebound.example", "Origin": "http://rebound.example"}, 403),
        ({"Content_Type": "text/plain"}, 415),
    ],
)
def test_another_site_cannot_act(page, headers, status):
    assert fetch(f"{page}api/actions", ACKNOWLEDGE, **headers)[0] == status


def test_another_site_can_neither_read_nor_frame_it(page):
    assert fetch(f"{page}api/incidents", Host="rebound.example")[0] == 403
    assert "frame-ancestors 'none'" in fetch(page)[2]["Content-Security-Policy"]


def test_with_a_token_nothing_is_shown_or_done_without_it(state):
    with served(state, TOKEN, URL("https://pv.example/plant")) as page:
        for headers in ({}, {"Authorization": "Bearer wrong"}, {"Authorization": "Bearer é"}):
            for path in ("", "api/incidents", "api/incidents.csv", "api/status", "api/nothing"):
                assert fetch(page + path, **headers)[0] == 401
            assert fetch(f"{page}api/actions", ACKNOWLEDGE, **headers)[0] == 401
        assert fetch(f"{page}health")[:2] == (200, {"kafka": True})
        proxied = {"Authorization": f"Bearer {TOKEN}", "Origin": "https://pv.example"}
        assert fetch(f"{page}api/actions", ACKNOWLEDGE, **proxied)[0] == PASSED_THE_GUARDS


@pytest.mark.parametrize(
    ("flags", "token", "said"),
    [
        (["--host=0.0.0.0"], "", "needs a token"),
        (["--host="], "", "needs a token"),
        (["--url=https://pv.example"], "", "needs a token"),
        ([], "short", "16 ASCII characters"),
        (["--token-file=absent"], "", "--token-file absent"),
        (["--webhook=ftp://me:secret@127.0.0.1"], "", "--webhook needs a URL"),
        (["--alertmanager=localhost:9093"], "", "--alertmanager needs a URL"),
        (["--silent-after=0s"], "", "longer than 0 s"),
    ],
)
def test_it_refuses_to_start(flags, token, said):
    result = invoke("dashboard", "--broker=none", *flags, status=2, env={"PVSENTRY_TOKEN": token})
    assert said in result.stderr
    assert "secret" not in result.stderr


def test_a_port_in_use_is_named():
    with listen("127.0.0.1", 0) as taken:
        port = taken.getsockname()[1]
        for words in (["dashboard", "--broker=none"], ["live"]):
            assert f":{port}: Address already" in invoke(*words, "--port", port, status=2).stderr
