from dataclasses import dataclass

import pytest

from pvsentry.agents.base import LAG, Agent
from pvsentry.schemas.event import Event, State
from pvsentry.schemas.settings import Settings
from pvsentry.streams.runtime.stage import Failure, Stage
from support.emissions import tick


class Said(Event, wire="Said"):
    frame: int
    heard: int | None = None


@dataclass
class Steps(State, wire="Steps"):
    count: int = 0


class Toy(Agent):
    state, output = Steps, Said

    def __init__(self, name, inputs=("tick",), feedback=(), idle=False, fails_at=None):
        self.name, self.inputs, self.feedback = name, inputs, feedback
        self.idle, self.fails_at = idle, fails_at

    def applies(self, layout):
        return not self.idle

    def step(self, state, tick, *inputs, last=None):
        state.count += 1
        if tick.number == self.fails_at:
            raise ValueError("broken")
        return Said(frame=tick.number, heard=last and last.frame)


def chain(fails_at=None):
    return [
        Toy("first", feedback=("last",)),
        Toy("second", ("first",), fails_at=fails_at),
        Toy("idle", ("second",), ("last",), idle=True),
        Toy("apart"),
        Toy("last", ("idle",)),
    ]


def run(stages, frame=None):
    """Each agent's answers by frame, with the stages passing theirs to each other."""
    answers, given = {}, tick([0], ("i_pv",), 0.01)
    for number in range(16):
        now = given.model_copy(update={"number": number, "settings": Settings(frame=frame)})
        for stage in stages:
            stage.offer("tick", number, now)
        for stage in stages:
            for agent, _, event in stage.advance():
                answers[agent, number] = event
                for other in set(stages) - {stage}:
                    other.offer(agent, number, event)
    return answers


@pytest.mark.parametrize(("frame", "lag"), [(None, LAG), (0.25, 2), (0.5, 1), (1, 1)])
def test_feedback_takes_half_a_second_whatever_the_frame(frame, lag):
    answers = run([Stage(chain())], frame)
    assert [answers["first", n].heard for n in range(16)] == [None] * lag + list(range(16 - lag))


@pytest.mark.parametrize("frame", [None, 0.5])
@pytest.mark.parametrize("fails_at", [None, 7])
def test_one_stage_answers_as_one_for_each_agent_does(fails_at, frame):
    whole = run([Stage(chain(fails_at), isolate=True)], frame)
    assert whole == run([Stage([agent], isolate=True) for agent in chain(fails_at)], frame)
    assert len(whole) == 5 * 16
    failed = {agent for (agent, n), event in whole.items() if n == 7 and type(event) is Failure}
    assert failed == ({"second", "idle", "last"} if fails_at else set())


def test_an_agent_that_never_applied_takes_no_room_in_a_snapshot():
    run([stage := Stage(chain())])
    parts = stage.snapshot()
    assert parts["state/idle/16"] == b""
    assert parts["state/apart/16"]
