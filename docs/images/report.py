"""Makes report.png from the demo: PYTHONPATH=tests .venv/bin/python docs/images/report.py"""

import tempfile
from pathlib import Path

from pvsentry.demo.sites import run_demo
from support.browser import chromium, visit

WIDTH = 1280

with tempfile.TemporaryDirectory() as folder, chromium() as browser:
    report = Path(folder, "demo.html")
    run_demo(report)
    with visit(browser, report.as_uri(), WIDTH, device_scale_factor=1.5) as page:
        page.wait_for_selector(".hm-row canvas")
        last = page.locator(".overview").bounding_box()
        clip = {"x": 0, "y": 0, "width": WIDTH, "height": last["y"] + last["height"] + 20}
        page.screenshot(path=Path(__file__).with_suffix(".png"), full_page=True, clip=clip)
