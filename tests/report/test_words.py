import pytest

from pvsentry.schemas.incidents import Observation, SignalChange, moment
from pvsentry.text import incident_text
from pvsentry.text.terms import length
from support.emissions import incident


@pytest.mark.parametrize(
    ("detector", "signal", "value", "limit", "unit", "said"),
    [
        ("steps", "i_pv", -21.5, 4, "A", "Array current suddenly fell."),
        ("grid", "v_peak_b", 239.6, 293.6, "V", "Peak voltage, phase b was 240 V, below 294 V."),
        ("production", "p_ac of expected", 51.32, 90, "%", "AC power was 51.3 % of expected."),
        ("quality", "t_module stuck for", 3, 2, "h", "Module temperature was stuck for 3 h."),
        ("kica", "kernel SPE", 1.5, 1.3, "", "pattern: kernel SPE was 1.5, above 1.3."),
    ],
)
def test_with_no_diagnosis_the_first_evidence_is_told(detector, signal, value, limit, unit, said):
    seen = Observation(
        detector=detector, signal=signal, at=moment(0), value=value, limit=limit, unit=unit
    )
    assert incident_text.finding(incident(0, evidence=(seen,))).endswith(said)


def test_losses_and_changes_are_rounded_for_people():
    change = SignalChange(signal="i_offset_b", before=-0.04, after=-135.62, unit="A")
    found = incident(0, power_lost=9512.3, energy_lost=0.2, confidence=0.999, changes=(change,))
    assert dict(incident_text.facts(found, moment(155 * 10**9))) == {
        "Started": "1970-01-01 00:00 UTC",
        "Detected after": "0 s",
        "So far": "2 min 35 s",
        "Power lost": "9.51 kW",
        "Confidence": "99 %",
    }
    assert incident_text.changes(found)[1] == [
        ("DC offset of the current, phase b", "0 A", "−135.6 A")
    ]


def test_lengths_of_time():
    said = [length(seconds) for seconds in (0.04, 12.94, 3600, 11400, 216_000)]
    assert said == ["0.04 s", "12.9 s", "1 h", "3 h 10 min", "2 d 12 h"]
