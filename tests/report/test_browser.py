import re

import numpy as np
import pytest
from playwright.sync_api import expect

from pvsentry.models.simulator import Fault
from pvsentry.report.page import render
from pvsentry.report.traces.trace import Trace
from pvsentry.schemas.findings import Finding
from pvsentry.schemas.frames import Samples
from pvsentry.schemas.incidents import Revisions
from pvsentry.streams.runtime.stage import Emission
from pvsentry.streams.runtime.summary import Summary
from support.browser import chromium, visit
from support.emissions import incident, tick
from support.scenes import run, scene

pytestmark = pytest.mark.browser

HOSTILE = "</script><script>document.title='taken'</script><img src=x>\"'"
COLOURED = """(canvas) => {
    const { data } = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
    return data.filter((blue, at) => at % 4 == 2 && blue > data[at - 2] + 100).length;
}"""


@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    folder = tmp_path_factory.mktemp("browser")
    files = scene(folder / "well.csv"), scene(folder / "east.csv", Fault("open_array", 7))
    assert run("detect", *files, "--site", HOSTILE, "--report", folder / "out.html").exit_code == 0
    return (folder / "out.html").as_uri()


def in_view(page):
    page.mouse.move(0, 0)
    expect(page.locator(".tl-range")).to_contain_text(" to ")
    return [float(time) for time in re.findall(r"[\d.]+", page.inner_text(".tl-range"))]


def test_it_opens_with_the_fault_keeps_names_as_text_and_asks_for_nothing(browser, report):
    with visit(browser, report) as page:
        expect(page.locator("h1")).to_have_text("1 incident on 1 of 2 units")
        expect(page.locator(".incident .where")).to_have_text(f"{HOSTILE} / east")
        expect(page.locator(".advice")).to_be_in_viewport()
        expect(page.locator(".unit[aria-pressed=true]")).to_contain_text("east")
        expect(page.locator(".tl-span").first).to_have_text("Baseline")
        expect(page.locator(".tl-update")).to_have_count(1)
        page.click("text=/Show \\d+ more/")
        expect(page.locator("[data-lane=v_freq]")).to_be_visible()
        for name in ("i_pv", "v_freq", "kld"):
            assert page.locator(f"[data-lane={name}] canvas").evaluate(COLOURED) > 100
        page.click(".unit:has-text('well')")
        expect(page.locator("button.tl-span")).to_have_count(0)
        assert page.title() == "Fault report · pvsentry"
        assert page.locator("img").count() == 0
        assert page.requested == [report]


def test_dragging_one_lane_zooms_them_all(browser, report):
    with visit(browser, report) as page:
        assert in_view(page) == [0, 9]
        current, other = page.locator("[data-lane=i_pv]"), page.locator("[data-lane=kld] canvas")
        picture = other.evaluate("canvas => canvas.toDataURL()")
        current.scroll_into_view_if_needed()
        box = current.locator(".u-over").bounding_box()

        def point(share):
            page.mouse.move(box["x"] + share * box["width"], box["y"] + 20)

        point(2 / 9)
        amperes = float(re.match(r"[\d.]+", current.locator("output").inner_text())[0])
        assert amperes == pytest.approx(171, abs=3)
        page.mouse.down()
        point(8 / 9)
        page.mouse.up()
        assert in_view(page) == pytest.approx([2, 8], abs=0.03)
        assert other.evaluate("canvas => canvas.toDataURL()") != picture
        page.get_by_label("Zoom in").click()
        page.get_by_label("Earlier").click()
        assert in_view(page) == pytest.approx([2, 5], abs=0.03)
        point(0.5)
        page.mouse.dblclick(box["x"] + 50, box["y"] + 20)
        assert in_view(page) == [0, 9]
        page.click("text=See the plots")
        expect(page.get_by_label("Show all")).to_be_enabled()
        assert in_view(page) == pytest.approx([6, 8], abs=0.2)


def test_a_phone_in_the_dark_needs_no_sideways_scrolling(browser, report):
    with visit(browser, report, 360, 740, color_scheme="dark", has_touch=True) as page:
        page.tap("summary")
        page.get_by_label("Zoom in").tap()
        assert in_view(page) == pytest.approx([2.25, 6.75], abs=0.02)
        assert page.evaluate("document.documentElement.scrollWidth") == 360
        expect(page.locator("body")).to_have_css("background-color", "rgb(14, 18, 24)")


def test_a_year_of_slow_telemetry_gets_dates_and_a_lane_for_a_new_detector(browser, tmp_path):
    summary, trace = Summary("farm", HOSTILE), Trace()
    for day in range(365):
        times = (1704067200 + day * 86400 + 300 * np.arange(288)) * 10**9
        light = np.maximum(-1000 * np.cos(np.arange(288) * np.pi / 144), 0)
        events = {
            "intake": Samples(times=times, values=np.array([light / 100, light])),
            HOSTILE: Finding(statistics={HOSTILE: (6.0 if day >= 200 else 1.0, 0, 2.0)}),
            "incidents": Revisions(incidents=(incident(times[144], HOSTILE),) * (day == 200)),
        }
        now = tick(times, ("i_pv", "irradiance"), 300.0, HOSTILE)
        emissions = [Emission(agent, now, event) for agent, event in events.items()]
        summary.take(emissions)
        trace.take(emissions)
    path = tmp_path / "year.html"
    path.write_text(render([(summary, trace)], [HOSTILE], [HOSTILE], "Year"), encoding="utf-8")
    with visit(browser, path.as_uri(), timezone_id="Asia/Tokyo") as page:
        expect(page.locator(".tl-range")).to_have_text("2024-01-01 00:00 to 2024-12-30 23:55 UTC")
        expect(page.locator(".tl-ticks")).to_contain_text("2024-07")
        titles = ["Array current", "Irradiance", HOSTILE]
        expect(page.locator(".tl-label b")).to_have_text(titles)
        expect(page.locator("output").last).to_have_text(f"{HOSTILE} up to 3×")
        page.click("text=See the plots")
        expect(page.locator(".tl-range")).to_have_text("2024-07-19 03:40 to 20:20 UTC")
        expect(page.locator(".notices li")).to_have_text(HOSTILE)
