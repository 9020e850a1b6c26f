"""The report of a simulated park, in Chromium."""

import pytest
from playwright.sync_api import expect

from pvsentry.demo.solar_park import ZONE, ParkTrouble, solar_park
from support.browser import chromium, visit
from support.scenes import run

pytestmark = pytest.mark.browser

HOSTILE = "<img src=x>\"'&"
TROUBLES = (
    ParkTrouble("", "partial_faults", (2,), 11.4, 16, (0.8, 0.8)),
    ParkTrouble("", "outage", (3, 4), 8.4, 9.9, (0, 0)),
)
PATIENTLY = {"timeout": 60_000}
LIGHTNESS = """(canvas, share) => {
    const at = [Math.floor(share * canvas.width), 2];
    const [red, green, blue] = canvas.getContext("2d").getImageData(...at, 1, 1).data;
    return 0.21 * red + 0.72 * green + 0.07 * blue;
}"""


def test_it_opens_on_the_fleet_and_each_view_leads_to_the_unit_and_its_incident(tmp_path):
    table = solar_park(7, 16, TROUBLES).table.set_index("time").filter(like="AC power")
    table = table.iloc[: -2 * 4].set_axis([f"{HOSTILE}{n}" for n in range(1, 8)], axis=1)
    rows = table.melt(var_name="inverter", value_name="AC power [W]", ignore_index=False)
    rows.to_csv(tmp_path / "park.csv")
    report = tmp_path / "park.html"
    assert not run(
        "detect", tmp_path / "park.csv", "--timezone", ZONE, "--report", report
    ).exit_code
    with chromium() as browser, visit(browser, report.as_uri(), 390, 800) as page:
        expect(page.locator("h1")).to_have_text("2 alarms on 3 of 7 units")
        expect(page.locator(".job b")).to_have_text([f"{HOSTILE}2", f"{HOSTILE}3, {HOSTILE}4"])
        expect(page.locator("#chosen h2")).to_have_text("Part of the output lost", **PATIENTLY)
        expect(page.locator("[data-lane=reference] output")).to_have_count(2)
        expect(page.locator(".tl-range")).to_contain_text("Madrid time")

        def row(number):
            return page.locator(".hm-row", has_text=f"{HOSTILE}{number}").locator("canvas")

        well, string, stop = (
            row(number).evaluate(LIGHTNESS, day / 16)
            for number, day in ((2, 9.5), (2, 13.5), (3, 9.5))
        )
        assert well > string + 40 > stop + 80
        row(4).click(position={"x": row(4).bounding_box()["width"] * 9.5 / 16, "y": 5})
        expect(page.locator("#chosen .where")).to_have_text(f"{HOSTILE}4", **PATIENTLY)
        expect(page.locator("#chosen .facts")).to_contain_text("2025-01-14 09:45 CET")
        page.click("[data-loss=partial_faults] summary")
        page.click("[data-loss=partial_faults] button")
        expect(page.locator("#chosen .where")).to_have_text(f"{HOSTILE}2", **PATIENTLY)
        assert page.locator("img").count() == 0
        assert page.evaluate("document.documentElement.scrollWidth") == 390
        assert page.requested == [report.as_uri()]
