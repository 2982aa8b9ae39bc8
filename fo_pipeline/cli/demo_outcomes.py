"""What became of each thing that the demo planted."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from fo_pipeline.results.answers import Answer
from fo_pipeline.results.wording import source_text
from fo_pipeline.simulate import Forcing, LoadStep, Scenario
from fo_pipeline.times import instant, seconds_between

_SAME_HZ, _SAME_DAMPING = 0.02, 0.01


class Outcome(NamedTuple):
    start_utc: str
    planted: str
    found: str
    outcome: str


def outcomes(scenario: Scenario, events: Sequence[Answer], modes: Sequence[dict[str, Any]]) -> Iterator[Outcome]:
    """One for each disturbance and for the least damped mode; then one for each event that matches no forcing."""
    matched = {forcing: _event_of(forcing, events, scenario) for forcing in scenario.forcings}
    false = [event for event in events if event not in matched.values()]
    for one in sorted(scenario.disturbances, key=lambda one: one.start_s):
        start = str(scenario.at(one.start_s))[11:19]
        if isinstance(one, Forcing):
            yield Outcome(start, *_of_forcing(one, matched[one], scenario))
        else:
            planted = "a ringdown after a load step" if isinstance(one, LoadStep) else "a burst of noise"
            is_event = any(one.start_s - 30 <= _onset_s(event, scenario) <= one.end_s for event in false)
            yield Outcome(
                start, f"{planted} at {one.site}", *(("an event", "wrong") if is_event else ("no event", "right"))
            )
    hz, damping = min(scenario.grid.oscillatory_modes(), key=lambda mode: mode[1])
    planted, near = (
        f"a {hz:.2f} Hz mode, damped {damping:.1%}",
        (one for one in modes if abs(one["frequency_hz"] - hz) <= _SAME_HZ),
    )
    if mode := min(near, key=lambda one: one["damping_error"], default=None):
        found = f"a {mode['frequency_hz']:.2f} Hz mode, damped {mode['damping_ratio']:.1%}; no source"
        yield Outcome(
            "always", planted, found, "right" if abs(mode["damping_ratio"] - damping) <= _SAME_DAMPING else "wrong"
        )
    else:
        yield Outcome("always", planted, "nothing", "missed")
    yield from (Outcome(f"{event['start']:%H:%M:%S}", "nothing", _answer(event), "false event") for event in false)


def _of_forcing(forcing: Forcing, event: Answer | None, scenario: Scenario) -> tuple[str, str, str]:
    has_pmu = forcing.site in (scenario.pmus.sites or ())
    planted = f"{forcing.frequency_hz:.2f} Hz, {forcing.kind} at {forcing.site}{'' if has_pmu else ' (no PMU)'}"
    if event is None:
        return planted, "nothing", "missed"
    leads_to = {flow["toward"] for flow in event["energy_flow"] if flow["terminal"] == event["beyond_terminal"]}
    is_right = event["site"] == forcing.site if has_pmu else forcing.site in leads_to
    return planted, _answer(event), "right" if is_right else "wrong" if event["site"] else "unsure"


def _event_of(forcing: Forcing, events: Sequence[Answer], scenario: Scenario) -> Answer | None:
    on_time = (one for one in events if abs(_onset_s(one, scenario) - forcing.start_s) <= 10 + forcing.ramp_s)
    return next((one for one in on_time if abs(one["frequency_hz"] - forcing.frequency_hz) <= _SAME_HZ), None)


def _onset_s(event: Answer, scenario: Scenario) -> float:
    return seconds_between(scenario.at(0), instant(event["start"]))


def _answer(event: Answer) -> str:
    source = f"{source_text(event['site'], event['beyond_terminal'])} ({event['confidence']:.0%})"
    return f"{source}; {event['amplitude']:.0f} {event['amplitude_unit']} at {event['largest_swing_site']}"
