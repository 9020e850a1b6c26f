"""Makes the dashboard's pictures: PYTHONPATH=tests .venv/bin/python docs/images/dashboard.py"""

import subprocess
import sys
from pathlib import Path

from support.browser import chromium, visit

FOLDER = Path(__file__).parent
PATIENCE = 300_000

command = [sys.executable, "-m", "pvsentry", "live", "--port=0"]
with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as live, chromium() as browser:
    try:
        address = next(line for line in live.stdout if "is at" in line).split()[-1]
        with visit(browser, address, 1360, 1010, device_scale_factor=1.5) as page:
            page.set_default_timeout(PATIENCE)
            page.click(".alarm:has-text('No output') >> text=Acknowledge")
            page.fill("dialog [name=by]", "Ada")
            page.keyboard.press("Enter")
            page.wait_for_selector(".job:has-text('Part of the output lost')")
            page.wait_for_selector(".alarm:has-text('Failed inverter switch')")
            page.evaluate("scrollTo(0, 0)")
            page.mouse.move(0, 0)
            page.wait_for_timeout(15_000)
            page.screenshot(path=FOLDER / "dashboard.png")
            page.click(".alarm > a:has-text('Failed inverter switch')")
            page.wait_for_selector(".tl-lane canvas")
            page.mouse.move(0, 0)
            page.wait_for_timeout(3000)
            page.screenshot(path=FOLDER / "dashboard-alarm.png")
    finally:
        live.terminate()
