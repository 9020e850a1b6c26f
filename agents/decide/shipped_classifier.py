"""The classifier that ships in the package. Like the code, it is a constant of the release."""

from functools import cache
from importlib import resources

from pvsentry.schemas import wire
from pvsentry.schemas.classifier import Classifier

NAME = "shipped.pvs"
VERSION = 1


@cache
def shipped_classifier() -> Classifier:
    data = resources.files("pvsentry.models.diagnosis").joinpath(NAME).read_bytes()
    return wire.decode(data, Classifier)
