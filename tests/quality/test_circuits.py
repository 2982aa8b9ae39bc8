"""Dead and swapped circuits are set aside while they last, and no sound terminal is."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
import xarray as xr

import fo_pipeline as fo
from fo_pipeline import scanning
from fo_pipeline.measurements import MemoryMeasurements
from fo_pipeline.quality.usability import usability_between
from fo_pipeline.signals import traces
from fo_pipeline.simulate import Forcing, Pmus, Scenario, clutter, synthetic_grid
from fo_pipeline.simulate.phasors import TerminalPhasors
from fo_pipeline.times import instant, seconds_between
from studies.circuits import in_per_unit, sound_terminals, without_sites

GRID = synthetic_grid(seed=3, machines=4)
DEAD, SWAPPED = "out of service", "voltage and current swapped"


@cache
def sound(swing_mva=0, noise=1):
    forcings = [Forcing("exciter", GRID.generators[0], 1.3, -20, 900, swing_mva=swing_mva)] if swing_mva else []
    return Scenario(GRID, 120, forcings, pmus=Pmus(max_terminals=4, levels_kv=[500], noise=noise)).recording()


def with_a_dead_line(share=0.015, noise=6e-4, span=slice(None), recording=None):
    """By default the cleanest of the real fleet's, with 1 A."""
    recording = sound() if recording is None else recording
    line, rng = TerminalPhasors.of(recording, 0), np.random.default_rng(0)
    white = rng.standard_normal((2, line.volts.size)) + 1j * rng.standard_normal((2, line.volts.size))
    line.volts[span] *= share * (1 + noise * white[0, span])
    line.amperes[span] = 1 + 0.03 * white[1, span]
    return xr.concat([recording, line.reported(recording, "X")], "terminal")


def with_swapped_phasors(span_s=(0, 120)):
    return xr.concat([sound(), clutter.swapped_phasors(sound(), np.random.default_rng(0), "X", span_s)[0]], "terminal")


def unsound(recording):
    data = MemoryMeasurements(recording)
    return [
        (one.terminal, one.fault, *(round(seconds_between(data.start, instant(at)), 2) for at in (one.start, one.end)))
        for terminal in traces.read_terminals(data, data.start, data.end)
        for one in terminal.unsound
    ]


def as_powers(recording):
    apparent, lag = 3e-3 * recording["vm"] * recording["im"], np.radians(recording["va"] - recording["ia"])
    p, q = (apparent * np.cos(lag)).assign_attrs(units="MW"), (apparent * np.sin(lag)).assign_attrs(units="Mvar")
    return recording.drop_vars(["im", "ia"]).assign(p=p, q=q)


FORMS = {
    "as it is": lambda data: data,
    "without sites": without_sites,
    "in volts and kiloamperes": lambda data: data.assign(
        vm=(1e3 * data["vm"]).assign_attrs(units="V"), im=(data["im"] / 1e3).assign_attrs(units="kA")
    ),
    "in per unit": lambda data: without_sites(in_per_unit(data, np.full(data.sizes["terminal"], 289))),
    "as powers": lambda data: without_sites(as_powers(data)),
    "at a frame in two seconds": lambda data: data.isel(time=slice(None, None, 60)),
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("span_s", [(0, 120), (10, 120), (0, 100), (50, 60)])
def test_a_circuit_is_set_aside_for_as_long_as_it_lasts(form, span_s):
    dead = with_a_dead_line(span=slice(30 * span_s[0], 30 * span_s[1]))
    assert unsound(FORMS[form](dead)) == [("X", DEAD, *span_s)]
    assert unsound(FORMS[form](with_swapped_phasors(span_s))) == [("X", SWAPPED, *span_s)]


@pytest.mark.parametrize(("share", "noise"), [(1e-4, 0.13), (1e-3, 0.01), (1e-5, 10)])
def test_a_fainter_reading_is_noisier_and_dead_too(share, noise):
    assert unsound(without_sites(with_a_dead_line(share, noise))) == [("X", DEAD, 0, 120)]


def test_a_clean_reading_as_low_as_a_wall_socket_is_dead_only_with_a_leak_at_a_site_of_high_voltage():
    recording = with_a_dead_line(share=8e-4, noise=1e-3)
    assert unsound(recording) == [("X", DEAD, 0, 120)]
    assert unsound(without_sites(recording)) == unsound(recording[["vm"]]) == []


def test_without_currents_the_site_tells_whichever_terminals_are_read_together(monkeypatch):
    monkeypatch.setattr(traces, "_TERMINALS_PER_READ", 1)
    recording = with_a_dead_line()[["vm", "va", "freq"]]
    assert unsound(recording) == [("X", DEAD, 0, 120)]
    data = MemoryMeasurements(recording)
    assert usability_between(data, data.start, data.end, 0.5).losses == {DEAD: 0.2}


@pytest.mark.parametrize("kind", ["vm", "va", "freq", "p"])
def test_a_single_channel_is_screened_as_its_terminal_is(kind):
    dead, switched = (MemoryMeasurements(without_sites(with_a_dead_line(span=slice(at, None)))) for at in (0, 300))
    assert traces.read_channel(dead, dead.start, dead.end, 4, kind) is None
    assert traces.read_channel(switched, dead.start, dead.end, 4, kind).channels[kind].gaps.tolist() == [[300, 3600]]


def test_a_line_switched_out_of_a_simulation_without_noise_keeps_its_live_part():
    recording = with_a_dead_line(noise=0, span=slice(300, None), recording=sound(30, noise=0))
    assert unsound(recording[["vm"]]) == [("X", DEAD, 10, 120)]


@pytest.mark.parametrize(("swing_mva", "noise"), [(0, 1), (0, 3), (600, 1), (30, 0)])
def test_no_sound_terminal_is_set_aside(swing_mva, noise):
    recording, rng = sound(swing_mva, noise), np.random.default_rng(1)
    others = [terminal for _ in range(4) for _, terminal in sound_terminals(recording, rng)]
    fleet = xr.concat([recording, *others], "terminal").assign_coords(terminal=[str(row) for row in range(28)])
    fleet = fleet.where(rng.random(fleet["vm"].shape) > 0.06)
    assert unsound(fleet) == unsound(fleet[["vm"]]) == []


@pytest.mark.parametrize(
    ("gain", "frames"), [(0.05, slice(900, 915)), (0.4, slice(900, 1500)), (1e-3, slice(900, None))]
)
def test_a_fault_a_sag_or_a_change_of_unit_is_no_outage(gain, frames):
    recording = sound().copy(deep=True)
    recording["vm"].values[:, frames] *= gain
    assert unsound(recording) == []


@pytest.mark.parametrize("junk", [200, 3e38, np.inf])
def test_a_stuck_high_value_does_not_make_a_socket_dead(junk):
    socket = clutter.wall_socket(sound(), np.random.default_rng(0), "X")[0]
    socket["vm"].values[0, 300:900] = junk
    assert unsound(socket) == []


def test_the_scan_counts_the_frames_under_their_fault():
    data = MemoryMeasurements(with_a_dead_line(span=slice(300, None)))
    scan = scanning.scan(data, data.start, data.end, fo.Settings())
    assert (scan.lost_frames, scan.usable_frames["X"]) == ({DEAD: 3300}, 300)
    assert [(one.terminal, one.site, one.fault) for one in scan.unsound] == [("X", sound()["site"].values[0], DEAD)]


def test_an_event_takes_nothing_from_them_and_says_why():
    forcing = Forcing("governor", GRID.generators[1], 1.1, 100, 120, swing_mva=4)
    recording, rng = Scenario(GRID, 240, [forcing]).recording(), np.random.default_rng(0)
    line = TerminalPhasors.of(recording, list(recording["site"].values).index(forcing.site))
    induced = replace(line, volts=line.amperes * (1 + 2e-3 * rng.standard_normal(7200)), amperes=0 * line.amperes)
    swapped = replace(line, volts=line.amperes, amperes=line.volts)
    further = [induced.reported(recording, "dead"), swapped.reported(recording, "swapped")]
    (right,), (event,) = fo.analyze(recording), fo.analyze(xr.concat([recording, *further], "terminal"))
    assert (event.severity, event.amplitude, event.channels) == (right.severity, right.amplitude, right.channels)
    assert {(one.terminal, one.reason, one.share) for one in event.left_out} == {
        ("dead", DEAD, 1),
        ("swapped", SWAPPED, 1),
    }


def test_a_recording_of_dead_circuits_alone_is_refused():
    with pytest.raises(fo.InputError, match="100% from circuits that are out of service"):
        fo.analyze(with_a_dead_line().sel(terminal=["X"]))
