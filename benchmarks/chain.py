"""The embedded chain's speed and memory on nine channels at 10 kHz, on one core.

python -m benchmarks.chain [--agents]
"""

import copy
import statistics
import sys
import time
import tracemalloc
from collections import Counter

from threadpoolctl import threadpool_limits

from pvsentry.models.simulator import Scenario, healthy_trouble, paper_fault, simulate
from pvsentry.streams.readers.blocks import Block
from pvsentry.streams.runtime.embedded import Pipeline
from pvsentry.streams.runtime.framing import Framer


def frames_of(scenario, seconds=None):
    framer = Framer("site", "unit", seconds)
    for piece in simulate(scenario):
        yield from framer.push(Block(None, piece.times, piece.channels, piece.values, True))
    yield from framer.flush()


def cpu_seconds(frames, streams=1):
    """For `streams` pipelines that take turns at each frame, as on a worker."""
    pipelines = [Pipeline() for _ in range(streams)]
    start = time.process_time()
    for frame in frames:
        for pipeline in pipelines:
            pipeline.feed(frame)
    return time.process_time() - start


def slowdown(frames, streams, base):
    """Against one stream of `base`, timed just before and after, as a shared machine drifts."""
    before, spent, after = cpu_seconds(base), cpu_seconds(frames, streams), cpu_seconds(base)
    return spent / (len(frames) * streams) / ((before + after) / 2 / len(base))


def peak_bytes(frames, streams=1):
    tracemalloc.start()
    cpu_seconds(frames, streams)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    return peak


def by_agent(frames):
    """Microseconds a frame, for each agent."""
    spent, pipeline = Counter(), Pipeline()

    def timed(name, step):
        def run(*inputs, **feedback):
            start = time.perf_counter()
            result = step(*inputs, **feedback)
            spent[name] += (time.perf_counter() - start) * 1e6 / len(frames)
            return result

        return run

    pipeline.intake.admit = timed("intake", pipeline.intake.admit)
    pipeline.stage.agents = [copy.copy(agent) for agent in pipeline.stage.agents]
    for agent in pipeline.stage.agents:
        agent.step = timed(agent.name, agent.step)
    feed = timed("all", pipeline.feed)
    for frame in frames:
        feed(frame)
    return spent


def main():
    long = list(frames_of(Scenario(duration=300)))
    short = long[:300]
    runs = {
        "steady": long,
        "healthy trouble": list(frames_of(healthy_trouble(120))),
        "open incident": list(frames_of(Scenario(faults=[paper_fault("shading", 8)], duration=60))),
    }
    for name, frames in runs.items():
        cpu_seconds(frames[:200])
        best = min(cpu_seconds(frames) for _ in range(3))
        print(f"- {name}: {len(frames) / 10 / best:.0f} times real time")
        if "--agents" in sys.argv:
            print(
                "  µs a frame:",
                ", ".join(f"{k} {v:.0f}" for k, v in by_agent(frames).most_common()),
            )
    if "--agents" in sys.argv:
        return
    print("\n| Streams | Length | Time a sample | Memory a stream |\n|---|---|---|---|")
    for frames, streams in ((short, 1), (long, 1), (short, 10), (short[:100], 100)):
        base = short[: len(frames)]
        ratio = statistics.median(slowdown(frames, streams, base) for _ in range(3))
        megabytes = peak_bytes(frames, streams) / streams / 1e6
        print(f"| {streams} | {len(frames) / 10:g} s | ×{ratio:.2f} | {megabytes:.1f} MB |")


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
