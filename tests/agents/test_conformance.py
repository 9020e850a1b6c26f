"""What every agent must do. An agent gets these tests by being in the topology."""

import random
from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pvsentry.agents.catalog import AGENTS
from pvsentry.agents.prepare.intake import Intake
from pvsentry.schemas import wire
from pvsentry.streams.files.plugin_file import load_plugins
from pvsentry.streams.readers.blocks import Block
from pvsentry.streams.runtime.embedded import Pipeline
from pvsentry.streams.runtime.framing import Framer
from pvsentry.streams.runtime.stage import Stage
from pvsentry.streams.runtime.topology import INTAKE, TICK, deployment, output_type
from support.data import ROOT
from support.histories import HISTORIES, as_logged

every_agent = pytest.mark.parametrize("agent", AGENTS, ids=lambda agent: agent.name)
every_history = pytest.mark.parametrize("history", HISTORIES)


def encoded(event):
    return event and wire.encode(event)


def cut(history, edges=()):
    return as_logged(history, framed(history, edges))


def framed(history, edges=()):
    whole, framer, frames = HISTORIES[history](), Framer("site", "unit"), []
    for part in np.split(np.arange(len(whole.times)), sorted(edges)):
        frames += framer.push(Block(None, whole.times[part], whole.channels, whole.values[:, part]))
    return [*frames, *framer.flush()]


def with_plugin():
    pipeline = Pipeline()
    pipeline.command(deployment(load_plugins([ROOT / "examples" / "overvoltage.py"])))
    return pipeline


def run(frames):
    """Each source's answer for each frame, as bytes, taken the moment that it was given."""
    pipeline, log = with_plugin(), []
    for frame in frames:
        if emissions := pipeline.feed(frame):
            log.append({TICK: encoded(emissions[0].tick)})
            log[-1].update((agent, encoded(event)) for agent, _, event in emissions)
    return log


@cache
def reference(history):
    return run(cut(history))


@cache
def inputs(history):
    """The reference's events as they come off the wire, with arrays that cannot be written."""
    return [
        {source: data and wire.decode(data, output_type(source)) for source, data in frame.items()}
        for frame in reference(history)
    ]


def alone(stage, history, number):
    for source in stage.needs:
        stage.offer(source, number, inputs(history)[number][source])
    ((_, _, event),) = stage.advance()
    return encoded(event)


def applies(agent, history):
    return agent.applies(inputs(history)[-1][TICK].layout)


@every_agent
def test_the_histories_make_the_agent_speak(agent):
    assert any(frame[agent.name] for history in HISTORIES for frame in reference(history))


@every_history
@settings(max_examples=3)
@given(st.data())
def test_chunking_changes_no_event(history, data):
    count = len(HISTORIES[history]().times)
    edges = data.draw(st.lists(st.integers(0, count), min_size=1, max_size=30))
    assert run(cut(history, [*edges, *range(1, 40), *range(0, count, 997)])) == reference(history)


@every_agent
@every_history
def test_a_restore_at_any_frame_changes_no_later_event(history, agent):
    """The agent runs alone and is rebuilt from its snapshot before each frame."""
    stage, spoken = Stage([agent]), applies(agent, history)
    for number, expected in enumerate(reference(history)[: None if spoken else 20]):
        snapshot, stage = stage.snapshot(), Stage([agent])
        stage.restore(snapshot)
        assert alone(stage, history, number) == expected[agent.name], f"frame {number}"


@every_history
def test_a_restored_intake_changes_no_later_event(history):
    intake, log = with_plugin().intake, []
    for frame in cut(history):
        intake = wire.decode(wire.encode(intake), Intake)
        if admitted := intake.admit(frame):
            log.append(tuple(map(encoded, admitted)))
    assert log == [(frame[TICK], frame[INTAKE]) for frame in reference(history)]


@every_history
def test_no_agent_writes_to_its_inputs(history):
    pipeline = with_plugin()
    for frame in cut(history):
        emissions = pipeline.feed(frame)
        if emissions and emissions[0].tick.number % 7 == 0:
            # Encoded only after all readers have stepped, against each agent's answer when alone.
            expected = inputs(history)[emissions[0].tick.number]
            assert all(encoded(event) == encoded(expected[name]) for name, _, event in emissions)


@every_history
@pytest.mark.parametrize("seed", range(2))
def test_any_split_and_any_delay_give_the_same_events(history, seed):
    chance = random.Random(seed)
    groups = [[], [], []]
    for agent in AGENTS:
        chance.choice(groups).append(agent)
    stages = [Stage(group) for group in groups if group]
    queues = {(index, source): [] for index, stage in enumerate(stages) for source in stage.needs}
    log = [{TICK: frame[TICK], INTAKE: frame[INTAKE]} for frame in reference(history)]
    for (_, source), queue in queues.items():
        if source in (TICK, INTAKE):
            queue += [(number, frame[source]) for number, frame in enumerate(log)]
    while waiting := [key for key, queue in queues.items() if queue]:
        index, source = key = chance.choice(waiting)
        count = chance.randint(1, 9)
        batch, queues[key] = queues[key][:count], queues[key][count:]
        for number, data in batch:
            stages[index].offer(source, number, data and wire.decode(data, output_type(source)))
        for agent, tick, event in stages[index].advance():
            log[tick.number][agent] = encoded(event)
            for (_, wanted), queue in queues.items():
                if wanted == agent:
                    queue.append((tick.number, encoded(event)))
    assert log == reference(history)


@every_history
def test_state_is_bounded(history, monkeypatch):
    """The history is played four times over, and no agent's state may outgrow the second play's."""
    for agent in ("classifier", "incidents"):  # So that two plays fill their memory of incidents.
        monkeypatch.setattr(f"pvsentry.agents.decide.{agent}.REMEMBERED", 2)
    frames, pipeline, sizes = framed(history), with_plugin(), [{} for _ in range(4)]
    span = frames[-1].times[-1] - frames[0].times[0] + np.diff(frames[1].times[:2])[0]
    plays = [f.model_copy(update={"times": f.times + n * span}) for n in range(4) for f in frames]
    logged = as_logged(history, plays)
    for number, frame in enumerate(logged):
        pipeline.feed(frame)
        if number % max(len(frames) // 8, 1) == 0:
            held, largest = {}, sizes[4 * number // len(logged)]
            for key, data in pipeline.snapshot().items():
                name = "/".join(key.split("/")[:2])
                held[name] = held.get(name, 0) + len(data)
            largest.update((name, max(size, largest.get(name, 0))) for name, size in held.items())
    for name, size in sizes[-1].items():
        allowed = max(sizes[0].get(name, 0), sizes[1].get(name, 0))
        assert name.startswith("event/") or size <= 1.2 * allowed + 4096, name
    assert sum(sizes[-1].values()) < 2_000_000
