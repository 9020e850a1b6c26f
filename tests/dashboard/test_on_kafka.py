"""The dashboard and the operators' commands as processes, on a real broker."""

import csv
import io
import json
import os
import re
import signal
import subprocess

import pandas as pd
import psutil
import pytest
from playwright.sync_api import expect

from pvsentry.models.simulator import Fault
from pvsentry.streams.kafka.admin.local_broker import free_port
from pvsentry.streams.kafka.admin.provision import provide
from support.broker import PATIENCE, PVSENTRY, json_lines, require_local_kafka, wait_for
from support.browser import visit
from support.operations import fault, fetch, inbox, pulse
from support.scenes import scene

pytestmark = pytest.mark.kafka

PATIENTLY = {"timeout": 1000 * PATIENCE}


def dashboard(installation, *flags):
    process = installation.start("dashboard", *flags)
    return process, installation.said(process, r"is at (\S+)\n")[1]


@pytest.mark.browser
def test_a_fault_appears_is_acknowledged_and_relabelled_and_stays_so(
    installation, browser, hook, tmp_path
):
    table = pd.read_csv(scene(tmp_path / "all.csv", Fault("open_string", 7), duration=18))

    def publish(start, end):
        table[(table.Time >= start) & (table.Time < end)].to_csv(tmp_path / "east.csv", index=False)
        installation.run("publish", tmp_path / "east.csv", "--site=north")

    def shows(selector, text):
        expect(page.locator(selector).first).to_contain_text(text, **PATIENTLY)

    installation.worker("--baseline=4s")
    flags = f"--port={free_port()}", "--silent-after=1h", f"--alertmanager={hook.url}"
    server, address = dashboard(installation, *flags)
    with visit(browser, address) as page:
        shows("h1", "No units yet")
        page.evaluate("window.neverReloaded = true")
        publish(0, 6)
        shows(".tile", "Healthy")
        publish(6, 11)
        shows(".tile", "Faulted")
        shows(".alarm", "Open circuit in the array")
        page.click(".alarm >> text=Acknowledge")
        page.fill("dialog [name=by]", "Ada")
        page.keyboard.press("Enter")
        shows(".alarm", "Acknowledged by Ada")
        page.click(".alarm > a")
        shows(".advice", "rule out a short and an earth fault")
        shows("[data-lane=i_pv] output", " to ")
        low, high = re.findall(r"[\d.]+", page.inner_text("[data-lane=i_pv] output"))
        assert float(high) == pytest.approx(table.Ipv[table.Time < 7].mean(), rel=0.05)
        assert float(low) == pytest.approx(table.Ipv[table.Time > 7].mean(), rel=0.05)
        (alert,) = wait_for(lambda: hook.taken, "an alert")[0]
        assert alert["generatorURL"] == page.url
        page.click("text=Confirm or correct")
        page.select_option("dialog [name=kind]", "shading")
        page.click("text=Save the diagnosis")
        shows("h1", "Shading or soiling")
        assert page.evaluate("window.neverReloaded")
        view = page.url

    installation.kill(server)
    dashboard(installation, *flags)
    with visit(browser, view) as page:
        shows("h1", "Shading or soiling")
        shows(".badges", "Acknowledged by Ada")
        shows(".detail", "The stream has not taken it yet")
        publish(11, 12)
        expect(page.locator(".detail")).not_to_contain_text("not taken it yet", **PATIENTLY)
        (after,) = installation.incidents()
        assert (after["kind"], after["labelled_by"]) == ("shading", "Ada")
        revisions = [json.loads(record.value) for record in installation.records("incidents")]
        assert len({revision["classifier_version"] for revision in revisions} - {None}) == 2

        page.click(".crumbs >> text=east")
        shows("[data-lane=kld]", "×")
        page.click("text=Shelve the unit")
        page.fill("dialog [name=by]", "Bo")
        page.keyboard.press("Enter")
        shows(".alarm", "Shelved for 8 h")
        page.click("text=Unshelve the unit")
        shows(".detail", "Bo ended the shelving")
        page.click("text=New baseline")
        page.click("text=Start a new baseline")
        shows(".detail", "Bo started a new baseline")
        publish(12, 14)
        shows(".badges", "Learning")
        publish(14, 18)
        shows(".badges", "Healthy")
        shows(".detail", "Model 2")


def test_a_silence_and_a_fault_reach_a_webhook_that_was_down_across_a_restart(
    installation, tmp_path
):
    recording = scene(tmp_path / "east.csv", Fault("outage", 6), duration=6.5)
    installation.run("publish", recording, "--site=north", "--partitions=1")
    installation.worker("--baseline=4s", "--checkpoint-every=1s")
    installation.settle()
    port = free_port()
    flags = "--port=0", "--silent-after=1s", f"--webhook=http://127.0.0.1:{port}/"
    server, address = dashboard(installation, *flags)
    wait_for(lambda: "2 messages waiting" in str(fetch(f"{address}api/status")[1]), "a backlog")
    installation.stop(server)
    outage, silence = json_lines(installation.run("alarms", "--json"))
    assert (outage["members"], silence["kind"]) == ([installation.incidents()[0]["id"]], "silent")

    with inbox(port) as hook:
        server, _ = dashboard(installation, *flags)
        wait_for(lambda: len(installation.records("receipts")) == 3, "both receipts")
        installation.kill(server)
        installation.run("acknowledge", silence["id"])
        dashboard(installation, *flags)
        wait_for(lambda: len(hook.taken) > 2, "the acknowledgement")
    news = [(body["event"], body["id"]) for body in hook.taken]
    assert news == [("opened", outage["id"]), ("opened", silence["id"]), ("changed", silence["id"])]


def test_the_commands_act_with_no_dashboard_running(installation):
    assert installation.run("alarms").stdout == "No alarms.\n"
    provide(installation.cluster, ["incidents", "status"])
    installation.append("incidents", fault("a", "=east").model_dump_json().encode(), b"junk")
    installation.append("status", pulse(1, "=east").value, key=b"east")
    unit = "--site=farm", "--unit==east"
    installation.run("label", "a", "ground_fault", "--by=Ada")
    installation.run("shelve", *unit, "--for=2h", "--by=Bo")
    listed = installation.run("alarms")
    assert re.search("a +critical +farm / =east +Ground fault .* shelved by Bo", listed.stdout)
    assert "skipped 1 record" in listed.stderr
    assert "Unshelve the unit" in installation.run("shelve", "a", "--undo", status=2).stderr
    installation.run("shelve", *unit, "--undo")
    installation.run("acknowledge", "a", "--by=Cy")
    installation.run("rebaseline", *unit)
    (row,) = csv.DictReader(io.StringIO(installation.run("alarms", "--csv").stdout))
    said = [row[name] for name in ("unit", "labelled_by", "acknowledged_by", "shelved_by")]
    assert said == ["'=east", "Ada", "Cy", ""]
    assert (len(installation.records("actions")), len(installation.records("frames"))) == (5, 2)


def test_live_shows_its_fleet_and_ctrl_c_leaves_nothing_behind(tmp_path):
    require_local_kafka()
    with subprocess.Popen(
        [*PVSENTRY, "live", "--port=0"],
        stdout=subprocess.PIPE,
        text=True,
        env=os.environ | {"TMPDIR": str(tmp_path), "PVSENTRY_TOKEN": "meant for another"},
        start_new_session=True,
    ) as live:
        try:
            address = next(line for line in live.stdout if "is at" in line).split()[-1]

            def units():
                assert live.poll() is None
                return len(fetch(f"{address}api/units")[1])

            wait_for(lambda: units() == 22, "the simulated units")
            wait_for(
                lambda: fetch(f"{address}api/energy")[1]["account"]["total"], "the park's days"
            )
            children = psutil.Process(live.pid).children()
        finally:
            os.killpg(live.pid, signal.SIGINT)
        assert live.wait(PATIENCE) == 0
    assert [child.is_running() for child in children] == [False] * 4
    assert not list(tmp_path.iterdir())
