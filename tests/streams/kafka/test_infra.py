"""What can be checked of infra/ with no Docker engine."""

import json
import re
import shutil
import subprocess
import tomllib
from pathlib import Path

import pytest
import yaml
from yarl import URL

from pvsentry.cli.commands.worker import command
from pvsentry.cli.main import main
from pvsentry.streams.kafka.worker.health import Health
from pvsentry.streams.sources.metrics import CollectorMetrics
from support.broker import kafka_container
from support.collecting import Collecting
from support.data import ROOT

INFRA = ROOT / "infra"
DOCKERFILE = (INFRA / "Dockerfile").read_text()
SERVICES = yaml.safe_load((INFRA / "compose.yaml").read_text())["services"]


def test_the_image_gets_every_folder_of_the_package():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())
    folders = project["tool"]["setuptools"]["package-dir"].values()
    assert set(re.findall(r"^COPY (\w+) \1$", DOCKERFILE, re.M)) == set(folders)


def test_the_images_command_reaches_kafka_and_prometheus_reaches_it(monkeypatch):
    for name, value in SERVICES["worker"]["environment"].items():
        monkeypatch.setenv(name, value)
    name, *flags = json.loads(re.search(r"^CMD (.*)", DOCKERFILE, re.M)[1])
    given = command.make_context(name, flags).params
    assert f"//{given['broker']}" in SERVICES["kafka"]["environment"]["KAFKA_ADVERTISED_LISTENERS"]
    port = given["metrics"].rpartition(":")[2]
    assert f":{port}/health" in SERVICES["worker"]["healthcheck"]["test"][-1]
    job, _ = yaml.safe_load((INFRA / "prometheus.yaml").read_text())["scrape_configs"]
    assert job["dns_sd_configs"] == [{"names": ["worker"], "type": "A", "port": int(port)}]


def test_compose_opens_ports_on_loopback_only():
    ports = [port for service in SERVICES.values() for port in service.get("ports", ())]
    assert {port.partition(":")[0] for port in ports} == {"127.0.0.1"}


def test_the_rules_use_metrics_that_a_worker_or_a_collector_has():
    used = set(re.findall(r"pvsentry_\w+", (INFRA / "alerts.yaml").read_text()))
    served = {metric.name for metric in Health(60).registry.collect()}
    collector = Collecting("sunspec://127.0.0.1/1").collector  # It is never started.
    served |= {metric.name for metric in CollectorMetrics(collector).collect()}
    assert {name.removesuffix("_total") for name in used} <= served


@pytest.mark.skipif(not shutil.which("promtool"), reason="promtool is not installed")
def test_the_rules_fire_when_they_should():
    subprocess.run(["promtool", "check", "config", INFRA / "prometheus.yaml"], check=True)
    cases = Path(__file__).with_name("alerts.test.yaml")
    subprocess.run(["promtool", "test", "rules", cases], check=True)


def test_the_services_reach_each_other_and_links_reach_the_dashboard():
    def given(service):
        words = [re.sub(r"\$\{\w+:-(.*)\}", r"\1", word) for word in SERVICES[service]["command"]]
        found = main
        while hasattr(found, "get_command"):
            found = found.get_command(None, words.pop(0))
        return found.make_context(service, [*words, "--broker=kafka:19092"]).params

    dashboard, archiver = given("dashboard"), given("archiver")
    assert SERVICES["dashboard"]["ports"] == [
        f"127.0.0.1:{URL(dashboard['url']).port}:{dashboard['port']}"
    ]
    (managers,) = yaml.safe_load((INFRA / "prometheus.yaml").read_text())["alerting"][
        "alertmanagers"
    ]
    (target,) = managers["static_configs"][0]["targets"]
    assert dashboard["alertmanagers"] == (f"http://{target}",)
    assert SERVICES[target.partition(":")[0]]["ports"][0].endswith(target.partition(":")[2])
    kept = {Path(volume.split(":")[1]).name for volume in SERVICES["archiver"]["volumes"]}
    assert kept == {archiver["folder"].name, archiver["key"].parent.name}
    collector, mounts = given("collector"), SERVICES["collector"]["volumes"]
    assert f"spool:/home/pvsentry/{collector['spool']}" in mounts
    assert mounts[0].endswith(f":/home/pvsentry/{collector['config']}:ro")
    job = yaml.safe_load((INFRA / "prometheus.yaml").read_text())["scrape_configs"][1]
    assert collector["metrics"].endswith(f":{job['dns_sd_configs'][0]['port']}")
    kept.add(collector["spool"].name)
    assert kept <= set(re.search(r"mkdir (.*)", DOCKERFILE)[1].split())


def test_the_systemd_unit_runs_a_plant_in_the_folder_that_it_may_write():
    unit = dict(re.findall(r"^(\w+)=(.*)", (INFRA / "pvsentry.service").read_text(), re.M))
    _, name, *flags = unit["ExecStart"].split()
    given = main.get_command(None, name).make_context(name, flags).params
    assert given["data"] == Path("/var/lib", unit["StateDirectory"])


def test_the_container_of_the_tests_is_the_local_kafkas_version():
    version = re.search(
        r"kafka_2.13</artifactId>\s*<version>(.*?)<", (INFRA / "pom.xml").read_text()
    )
    assert kafka_container(9092)[0] == f"apache/kafka:{version[1]}"


@pytest.mark.skipif(not shutil.which("amtool"), reason="amtool is not installed")
def test_alertmanager_takes_its_configuration():
    subprocess.run(["amtool", "check-config", INFRA / "alertmanager.yaml"], check=True)
