"""The page in Chromium, on a state made by hand."""

import pytest
from playwright.sync_api import expect

from pvsentry.dashboard.state import DashboardState
from support.browser import visit
from support.operations import NOON, act, fault, inbox, no_kafka, pulse, sag, served

pytestmark = pytest.mark.browser

HOSTILE = "<script>document.title='taken'</script><img src=x>&#?/\"'" + "W" * 60
PATIENTLY = {"timeout": 60_000}


@pytest.fixture
def state():
    state = DashboardState(no_kafka, 3600)
    for unit in (HOSTILE, "east", "west"):
        state.take_pulse(pulse(1, unit, note=HOSTILE))
        state.take_pulse(pulse(2, unit, note=HOSTILE))
    return state


def test_names_stay_text_and_every_view_fits_a_phone(browser, state):
    state.board.take_incident(fault("a", HOSTILE, detail=HOSTILE), NOON)
    act(state.board, "acknowledge", "a", by=HOSTILE, note=HOSTILE)

    def check(selector):
        expect(page.locator(selector).first).to_contain_text(HOSTILE, **PATIENTLY)
        assert page.locator("img, body script").count() == 0
        assert page.evaluate("document.documentElement.scrollWidth") == 360

    with served(state) as address, visit(browser, "about:blank", 360, 740) as page:
        page.route("**/models?*", lambda route: route.fulfill(json=[]))
        page.route("**/incidents/a/plot", lambda route: route.fulfill(json={"lanes": []}))
        page.goto(address)
        check(".tile")
        page.click(".tile")
        check("h1")
        expect(page.locator("[data-lane=i_pv] output")).to_have_text("8 A", **PATIENTLY)
        page.click(".alarm > a")
        check(".log q")
        check(".finding")
        page.click("text=Confirm or correct")
        check("dialog")
        page.keyboard.press("Escape")
        page.click(".bar >> text=History")
        check(".history .where")
        assert page.title() == "History · pvsentry"
        assert all(asked.startswith(address) for asked in page.requested)


def test_a_grid_event_is_one_row_and_the_units_can_be_filtered(browser, state):
    state.board.take_incident(sag("a", "east"), NOON)
    state.board.take_incident(sag("b", "west"), NOON)
    with served(state) as address, visit(browser, address) as page:
        expect(page.locator("h1")).to_have_text("1 alarm needs attention", **PATIENTLY)
        expect(page.locator(".alarm .where")).to_have_text(["farm · 2 units"])
        expect(page.locator(".tile b")).to_have_text(["east", "west", HOSTILE])
        page.click(".counts [data-state=faulted]")
        expect(page.locator(".tile b")).to_have_text(["east", "west"])
        page.fill("[type=search]", "WES")
        expect(page.locator(".tile b")).to_have_text(["west"])


def test_the_page_asks_for_the_token_and_says_when_its_server_is_gone(browser, state):
    token = "a token for this test only"
    with browser.new_context() as context:
        page = context.new_page()
        with served(state, token) as address:
            page.goto(f"{address}#/unit?site=farm&unit=east")
            page.fill("[name=token]", "wrong")
            page.click("text=Sign in")
            expect(page.get_by_text("That token is not valid.")).to_be_visible(**PATIENTLY)
            page.fill("[name=token]", token)
            page.click("text=Sign in")
            expect(page.locator("h1")).to_have_text("east", **PATIENTLY)
        expect(page.locator("#notices")).to_contain_text("does not answer", **PATIENTLY)
        expect(page.locator("#link")).to_have_text("Offline")


def test_a_form_on_another_site_is_refused(browser, state):
    state.board.take_incident(fault("a"), NOON)
    with served(state) as address, browser.new_context() as context:
        form = f"""<form method=post enctype=text/plain action="{address}api/actions">
            <input name='{{"action":"acknowledge","ids":["a"],"by":"' value='x"}}'><button>Go"""
        with inbox(page=form) as other:
            page = context.new_page()
            page.goto(other.url)
            with page.expect_response("**/api/actions") as answer:
                page.click("button")
            assert answer.value.status == 403
