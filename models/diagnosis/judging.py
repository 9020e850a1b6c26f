"""One look at a fault: the operators' labels first, then the rules, then the trained model."""

from collections.abc import Sequence
from typing import NamedTuple

from pvsentry.models.diagnosis.features import FEATURES, Measures, encode
from pvsentry.models.diagnosis.network import Answer, classify
from pvsentry.models.diagnosis.online import Lesson, recall
from pvsentry.models.diagnosis.rules import RULES, first_rule
from pvsentry.schemas.arrays import Floats
from pvsentry.schemas.classifier import Classifier


class Judgement(NamedTuple):
    answer: Answer
    features: Floats
    reason: str = ""


def is_usable(model: Classifier) -> bool:
    """Whether the model was made for the features and rules of this release."""
    return model.features == FEATURES and set(model.rules) <= RULES.keys()


def judge(model: Classifier, measures: Measures, lessons: Sequence[Lesson] = ()) -> Judgement:
    x = encode(measures)
    if taught := recall(lessons, x):
        return Judgement(taught, x)
    if rule := first_rule(model.rules, measures):
        return Judgement(rule.answer, x, rule.detail)
    return Judgement(classify(model, x), x)
