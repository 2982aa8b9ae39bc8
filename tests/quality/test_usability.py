"""Data that cannot be scanned are counted by cause, and never pass for a quiet grid."""

import logging

import numpy as np
import pytest

import fo_pipeline as fo
from fo_pipeline.channels.mapping import Mapping
from fo_pipeline.measurements import MemoryMeasurements
from fo_pipeline.pipeline.intake.inventory import take_inventory
from fo_pipeline.quality import usability
from fo_pipeline.readers import write_csv
from fo_pipeline.times import duration
from tests.support.tones import recording_of, seconds_of

SECONDS = seconds_of(120, 10)


def spoiled(cause, rows=slice(None), frames=slice(None)):
    data = recording_of(SECONDS, terminals=2)
    data["stat"] = (data["vm"] * 0).assign_attrs(units="1")
    if cause == "flagged":
        data["stat"].values[rows, frames] = 0x2000
        return data
    for values in (data["vm"].values, data["va"].values):
        if cause == "scattered":
            values[rows, SECONDS % 4 >= 2] = np.nan
        else:
            held = values[rows, frames.start - 1, None] if cause == "frozen" else None
            values[rows, frames] = {"absent": np.nan, "zero": 0, "flat": 7, "frozen": held}[cause]
    return data


@pytest.mark.parametrize(
    ("cause", "frames", "losses"),
    [
        ("flagged", slice(600, None), {"flagged": 0.25}),
        ("absent", slice(600, None), {"absent": 0.25}),
        ("zero", slice(600, None), {"absent": 0.25}),
        ("frozen", slice(600, None), {"frozen": 0.25}),
        ("flat", slice(None), {"flat": 0.5}),
        ("scattered", None, {"absent": 0.25, "scattered": 0.25}),
    ],
)
def test_each_loss_is_counted_under_its_cause(cause, frames, losses):
    found = usability.usability_of(spoiled(cause, [1], frames) if frames else spoiled(cause, 1), 10, 0.5)
    assert found.losses == losses
    assert found.by_terminal.tolist() == [1, 1 - 2 * sum(losses.values())]


def test_one_live_channel_keeps_a_terminal_usable():
    data = recording_of(SECONDS, terminals=2)
    data["vm"].values[:] = 0
    assert str(usability.usability_of(data, 10, 0.5)) == "100% of the frames are usable"


def test_pieces_of_time_and_of_terminals_add_up(monkeypatch):
    monkeypatch.setattr(usability, "_PIECE", duration(60))
    monkeypatch.setattr(usability, "_TERMINALS_PER_READ", 1)
    measurements = MemoryMeasurements(spoiled("flagged", 1, slice(900, None)))
    found = usability.usability_between(measurements, measurements.start, measurements.end, 0.5)
    assert (found.frames, found.by_terminal.tolist()) == (1200, [1, 0.75])


@pytest.mark.parametrize(
    ("cause", "said"),
    [("flagged", "100% flagged.*ignore"), ("zero", "100% absent"), ("flat", "100% flat"), ("scattered", "too short")],
)
def test_analyze_refuses_what_it_cannot_scan(cause, said):
    with pytest.raises(fo.InputError, match=f"nothing can be scanned.*{said}"):
        fo.analyze(spoiled(cause))


def test_analyze_says_how_much_it_did_not_see(caplog, monkeypatch):
    monkeypatch.setattr(logging.getLogger("fo_pipeline"), "propagate", True)
    assert fo.analyze(spoiled("flagged", 1)) == []
    assert "50.0% of the frames are usable (50.0% flagged by the status word)" in caplog.text


def test_inspect_counts_the_holes_that_it_does_not_read(tmp_path):
    data = spoiled("flagged", 1)
    write_csv(data, tmp_path / "a.csv")
    write_csv(data.assign_coords(time=data.time + duration(2280)), tmp_path / "b.csv")
    found = take_inventory([str(tmp_path)], Mapping()).usability
    assert found.losses == pytest.approx({"absent": 0.9, "flagged": 0.05})
