"""Agents' answers made by hand, for what only consumes them."""

from pvsentry.schemas.frames import Layout, Tick
from pvsentry.schemas.incidents import Incident, Observation, moment
from pvsentry.schemas.settings import Settings

SETTINGS = Settings()


def tick(times, channels, step, unit="east"):
    return Tick(
        site="farm",
        unit=unit,
        number=0,
        start=int(times[0]),
        end=int(times[-1]),
        counts_seconds=False,
        layout=Layout(channels=channels, step=step),
        settings=SETTINGS,
        commands=(),
        skipped={},
    )


def incident(at, unit="east", **fields):
    time = moment(int(at))
    seen = Observation(detector="novel", signal="i_pv", at=time, value=1, limit=2, unit="A")
    usual = {
        "id": f"{unit}-{at}",
        "revision": 1,
        "site": "farm",
        "unit": unit,
        "kind": "open_circuit",
        "component": "array",
        "detectors": ("novel",),
        "started_at": time,
        "detected_at": time,
        "ended_at": None,
        "evidence": (seen,),
        "frame": 0,
        "model_version": None,
        "counts_seconds": False,
    }
    return Incident(**usual | fields)
