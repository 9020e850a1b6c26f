"""Makes report.png from the demo: PYTHONPATH=tests .venv/bin/python docs/images/report.py"""

import tempfile
from pathlib import Path

from pvsentry.demo.sites import run_demo
from support.browser import chromium, visit

WIDTH = 1280

with tempfile.TemporaryDirectory() as folder, chromium() as browser:
    report = Path(folder, "demo.html")
    run_demo(report)
    with visit(browser, report.as_uri(), WIDTH) as page:
        last = page.locator(".tl-lane").nth(3).bounding_box()
        clip = {"x": 0, "y": 0, "width": WIDTH, "height": last["y"] + last["height"]}
        page.screenshot(path=Path(__file__).with_suffix(".png"), full_page=True, clip=clip)
