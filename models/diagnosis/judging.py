"""One look at a fault: the operators' labels first, then the rules, then the trained model."""

from collections.abc import Sequence
from typing import NamedTuple

from pvsentry.models.detection.array_fault import CUT_OFF
from pvsentry.models.diagnosis.details import describe
from pvsentry.models.diagnosis.features import (
    FEATURES,
    PROFILE,
    Measures,
    encode,
    measure,
    profile,
)
from pvsentry.models.diagnosis.network import NO_ANSWER, SURE_OF_KIND, Answer, classify
from pvsentry.models.diagnosis.online import Lesson, recall
from pvsentry.models.diagnosis.rules import (
    BRIDGE_FAILURE,
    RULES,
    STANDING_RULES,
    Rule,
    is_disturbed,
)
from pvsentry.models.diagnosis.window import Window
from pvsentry.schemas.arrays import Floats
from pvsentry.schemas.classifier import Classifier

UNSETTLED = "an open string, a short or shade: the tracker has yet to settle"
LOOK_ALIKE, SHADE = 0.7, 0.75
"""The most confidence in a name that another fault of the array would have been given too."""


class Judgement(NamedTuple):
    answer: Answer
    detail: str
    window: Window
    features: Floats
    firm: bool
    """Whether it rests on a rule or a label, which the trained model may not overturn."""


def is_usable(model: Classifier) -> bool:
    """Whether the model was made for the features and rules of this release."""
    fits = model.features == FEATURES and model.examples.shape[1] == len(PROFILE)
    return fits and set(model.rules) <= RULES.keys()


def judge(model: Classifier, window: Window, lessons: Sequence[Lesson] = ()) -> Judgement:
    """If the inverter ran with a fault and then stopped, that fault is the cause of the stop."""
    rules = [BRIDGE_FAILURE, *(RULES[name] for name in model.rules)]
    if running := window.until_stop():
        cause = _judge(model, rules, running, lessons)
        if cause.firm and cause.answer.kind in ("inverter_switch", "sensor_fault"):
            return cause
    return _judge(model, rules, window, lessons)


def judge_standing(
    window: Window, commissioned: Floats, signals: set[str], lessons: Sequence[Lesson] = ()
) -> Judgement:
    """Judges a fault that was there from the start, or crept in, by the commissioned levels.

    The weather has changed since, so only the `signals` that a detector objects to are trusted.
    """
    rules = [rule for watched, rule in STANDING_RULES if signals.intersection(watched)]
    return _judge(None, rules, window.against(commissioned), lessons)


def _judge(
    model: Classifier | None, rules: list[Rule], window: Window, lessons: Sequence[Lesson]
) -> Judgement:
    measures, reason = measure(window), ""
    x = encode(measures)
    firm = recall(lessons, profile(x))
    if not firm and (rule := next((rule for rule in rules if rule.holds(measures)), None)):
        firm, reason = rule.answer, rule.detail
    answer = firm or (classify(model, x) if model else NO_ANSWER)
    if not firm:
        answer, reason = _within_evidence(answer, measures)
    return Judgement(
        answer, describe(answer.kind, window, measures) or reason, window, x, bool(firm)
    )


def _within_evidence(answer: Answer, m: Measures) -> tuple[Answer, str]:
    """The trained model's answer, with no more confidence than physics allows, and the reason."""

    def at_most(confidence: float) -> Answer:
        return answer._replace(confidence=min(answer.confidence, confidence))

    if answer.component in ("sensor", None) and is_disturbed(m) and m["overcurrent"] > 4:
        return Answer("unknown", "inverter", SURE_OF_KIND), "the currents surged"
    if answer.component is None and m["i_mag_left"] < -0.6 and not m["v_pv"] < -0.02:
        tripped = RULES["trip"]
        if m["v_dc"] > 0.08 and not m["single_stage"]:
            return tripped.answer._replace(confidence=SURE_OF_KIND), tripped.detail
        return Answer("outage", "inverter", SURE_OF_KIND), ""
    if answer.kind == "sensor_fault" and is_disturbed(m):
        return NO_ANSWER, ""
    if answer.component == "controller" and answer.kind != "unknown":
        return at_most(SURE_OF_KIND), "only the DC link moved, so which setting changed is a guess"
    if answer.component != "array":
        return answer, ""
    if abs(m["p_dc"]) < 0.02:
        held = "the power has held, as under a limit, so it may be another fault of the array"
        return at_most(SURE_OF_KIND), held
    if m["i_pv_left"] < -0.7 and m["v_pv"] > -0.4:
        return answer._replace(kind="unknown"), CUT_OFF.detail
    if answer.kind == "unknown":
        return answer, UNSETTLED
    if answer.kind == "shading":
        return at_most(SHADE), "bridged modules look the same at first"
    if answer.kind == "open_circuit" and m["i_pv_left"] == 0:
        return at_most(LOOK_ALIKE), RULES["current_lost"].detail
    if answer.kind == "short_circuit" and not m["v_pv_early"] < -0.05:
        return at_most(LOOK_ALIKE), "an open string looks the same at first"
    return answer, ""
