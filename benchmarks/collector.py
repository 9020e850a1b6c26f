"""One collector polls 200 SunSpec devices a second into Kafka, beside a bare pymodbus loop."""

import asyncio
import json
import subprocess
import sys
import tempfile
import time
from collections import Counter
from contextlib import ExitStack
from datetime import datetime
from pathlib import Path

import psutil
from pymodbus.client import AsyncModbusTcpClient

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

from support.broker import Installation, local_broker, wait_for
from support.devices import DeviceServer, model, sunspec

DEVICES, HANGING, INPUTS, SECONDS = 200, 10, 2, 30
INVERTER = model(103, W=500, W_SF=1, WH=10**6, WH_SF=0, St=4)
TRACKERS = model(160, ("module", [{"DCA": 81, "DCV": 412}] * INPUTS), DCA_SF=-1, DCV_SF=0)
REQUESTS = ((40070, 39), (40070 + len(INVERTER), len(TRACKERS)))


def cpu(process):
    return sum(process.cpu_times()[:2])


async def bare_loop(ports):
    """The same requests, with nothing decoded, stored or sent."""

    async def poll(port):
        async with AsyncModbusTcpClient("127.0.0.1", port=port) as client:
            for _ in range(SECONDS):
                await asyncio.sleep(1 - time.time() % 1)
                for address, count in REQUESTS:
                    await client.read_holding_registers(address, count=count)

    start = time.process_time()
    await asyncio.gather(*map(poll, ports))
    print(time.process_time() - start)


def measure_collector(installation, servers):
    urls = [server.url(1, f"unit={number}") for number, server in enumerate(servers)]
    collector = installation.start("collect", *urls, "--site=s", "--spool=spool")
    wait_for(lambda: collector.log.read_text().count("found") >= len(servers), "the devices")
    for server in servers[DEVICES:]:
        server.hanging.add(1)
    time.sleep(5)
    process, start = psutil.Process(collector.pid), time.time()
    before = cpu(process)
    time.sleep(SECONDS)
    used, memory = cpu(process) - before, process.memory_info().rss
    time.sleep(2)
    installation.stop(collector)
    polls, delays = Counter(), []
    for record in installation.records("readings"):
        reading = json.loads(record.value)
        at = datetime.fromisoformat(reading["time"]).timestamp()
        if start < at <= start + SECONDS and "/" not in reading["unit"]:
            polls[reading["unit"]] += 1
            delays.append(record.timestamp / 1000 - at)
    return polls.total(), used, memory, sorted(delays)


def main():
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        broker = stack.enter_context(local_broker(folder / "kafka"))
        installation = stack.enter_context(Installation(broker.address, folder))
        installation.verbose, registers = False, sunspec(INVERTER, TRACKERS)
        servers = [
            stack.enter_context(DeviceServer({1: registers})) for _ in range(DEVICES + HANGING)
        ]
        polls, used, memory, delays = measure_collector(installation, servers)
        ports = [str(server.port) for server in servers[:DEVICES]]
        bare = float(subprocess.check_output([sys.executable, "-m", __spec__.name, *ports]))
    print(f"{DEVICES} devices of {1 + INPUTS} units, and {HANGING} that hang, for {SECONDS} s.\n")
    print("| | |\n|---|---|")
    print(f"| Polls in Kafka | {polls} of {DEVICES * SECONDS} |")
    median, worst = delays[len(delays) // 2], delays[-1]
    print(f"| From a poll's second to Kafka | median {median:.2f} s, at most {worst:.2f} s |")
    print(
        f"| Processor | {used / SECONDS:.0%} of a core, {used / bare:.1f} times the bare loop's |"
    )
    print(f"| Memory | {memory / 1e6:.0f} MB |")


if __name__ == "__main__":
    asyncio.run(bare_loop(list(map(int, sys.argv[1:])))) if sys.argv[1:] else main()
