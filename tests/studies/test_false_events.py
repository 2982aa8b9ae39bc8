from types import SimpleNamespace

from studies import false_events
from tests.support.tones import recording_of, seconds_of, tone


def test_an_ambient_hour_has_no_event_at_the_default():
    assert false_events.false_events(0)[-1] == 0


def test_an_event_is_counted_at_every_setting(monkeypatch):
    seconds = seconds_of(200)
    drawn = SimpleNamespace(recording=recording_of(seconds, tone(seconds, 0.9, 50, 150)))
    monkeypatch.setattr(false_events, "draw_ambient", lambda seed: drawn)
    assert false_events.false_events(0) == [1, 1, 1]
