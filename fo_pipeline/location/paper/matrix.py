"""The paper's normalised measurement matrix: a row for each site and measurement type, from the onset on."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import xarray as xr

from fo_pipeline.errors import InputError
from fo_pipeline.events import LeftOut
from fo_pipeline.quality.screen import Screened, left_out, screen_terminals
from fo_pipeline.recording import rate_of
from fo_pipeline.settings import PaperSettings
from fo_pipeline.times import seconds_between

LEAD_S = 10.0  # read before the onset, to measure the angles' drift
STEADY_S = 1.0  # before the onset, whose median is a row's steady value
FEWEST_FRAMES = 4
LEAST_COVERAGE = 0.7  # of the window, for a row to be used
STILL = 1e-11  # a type that moves less than this share of its level holds only rounding

SamplesBySite = dict[str, np.ndarray]  # by site; NaN where a sample is missing


@dataclass(frozen=True, kw_only=True, eq=False)
class MeasurementMatrix:
    values: np.ndarray  # (row, frame); each type's largest entry is 1 in size
    sites: tuple[str, ...]  # of each row
    variables: tuple[str, ...]  # of each row
    left_out: tuple[LeftOut, ...]


def measurement_matrix(recording: xr.Dataset, onset: np.datetime64, settings: PaperSettings) -> MeasurementMatrix:
    """Deviations from the values before the onset. It has no rows if none of the chosen types is usable."""
    rate = rate_of(recording["time"].values)
    window, lead = _cut(recording, rate, onset, settings.window_s)
    screened = list(screen_terminals(window, rate))
    rows = _rows_by_type(window, screened, lead)
    blocks, labels = [np.empty((0, window.sizes["time"] - lead))], []
    for name in dict.fromkeys(settings.types):
        if not rows[name]:
            continue
        steady = np.array([[_steady_value(row, lead, round(STEADY_S * rate))] for row in rows[name].values()])
        deviations = np.array(list(rows[name].values()))[:, lead:] - steady
        deviations[:, 0] = np.nan_to_num(deviations[:, 0])  # nothing has deviated yet at the onset
        deviations = np.array([_bridged(row) for row in deviations])
        if np.abs(deviations).max() > STILL * max(np.abs(steady).max(), 1):
            block = deviations / steady if name == "vm" else deviations  # sites sit at different voltage levels
            blocks.append(block / np.abs(block).max())
            labels += [(site, name) for site in rows[name]]
    terminals = zip(window["terminal"].values.tolist(), screened, strict=True)
    return MeasurementMatrix(
        values=np.vstack(blocks),
        sites=tuple(site for site, _ in labels),
        variables=tuple(name for _, name in labels),
        left_out=tuple(loss for terminal, channels in terminals for loss in left_out(terminal, channels)),
    )


def _cut(recording: xr.Dataset, rate: float, onset: np.datetime64, window_s: float) -> tuple[xr.Dataset, int]:
    """The nodal measurements around the onset, and how many frames of them precede it."""
    time = recording["time"].values
    first = round(seconds_between(time[0], onset) * rate)
    if not 0 <= first <= len(time) - FEWEST_FRAMES:
        raise InputError(f"onset {onset}", "no data follow it", f"Give a time from {time[0]} to before {time[-1]}.")
    frames = int(window_s * rate + 1e-6) + 1
    if frames < FEWEST_FRAMES:
        raise InputError("paper.window_s", f"it holds fewer than {FEWEST_FRAMES} frames", "Make it longer.")
    lead = min(first, round(LEAD_S * rate))
    unused = [name for name in recording.data_vars if name not in ("vm", "va", "freq", "stat")]
    return recording.drop_vars(unused).isel(time=slice(first - lead, first + frames)), lead


def _rows_by_type(window: xr.Dataset, screened: list[dict[str, Screened]], lead: int) -> dict[str, SamplesBySite]:
    rows = {name: _best_of_each_site(window, screened, name, lead) for name in ("vm", "va", "freq")}
    if rows["va"]:
        turn = screened[0]["va"].period
        at_rest = (
            lead > 1 and (window["va"].values[:, :lead] == window["va"].values[:, :1]).all()
        )  # screening takes that for frozen
        drift = 0.0 if at_rest else _drift(np.array(list(rows["va"].values())), turn, lead)
        rows["va"] = {site: _unwrapped(row, turn, drift) for site, row in rows["va"].items()}
        # A PMU's frequency is the slope of its angle. Without those rows the method is much weaker.
        rows["freq"] = rows["freq"] or {site: np.gradient(_bridged(row)) for site, row in rows["va"].items()}
    return rows


def _best_of_each_site(window: xr.Dataset, screened: list[dict[str, Screened]], name: str, lead: int) -> SamplesBySite:
    rows: SamplesBySite = {}
    best: dict[str, float] = {}
    for site, channels in zip(window["site"].values.tolist(), screened, strict=True):
        coverage = np.isfinite(channels[name].values[lead:]).mean() if name in channels else 0
        if coverage > best.get(site, LEAST_COVERAGE):
            rows[site], best[site] = channels[name].values.astype(float), coverage
    return rows


def _drift(angles: np.ndarray, turn: float, lead: int) -> float:
    """How far all angles turn in a frame because the grid is off its nominal frequency; before the onset, if known."""
    steps = np.diff(angles)
    steps -= turn * np.rint(steps / turn)
    for part in (steps[:, : max(lead - 1, 0)], steps):
        known = part[np.isfinite(part).sum(axis=1) >= min(10, steps.shape[1])]
        if len(known):
            return float(np.median(np.nanmean(known, axis=1)))
    return 0.0


def _unwrapped(angle: np.ndarray, turn: float, drift: float) -> np.ndarray:
    level = angle - drift * np.arange(len(angle))
    known = np.isfinite(level)
    level[known] = np.unwrap(level[known], period=turn)
    return level


def _steady_value(row: np.ndarray, lead: int, frames: int) -> float:
    """The median of the last frames before the onset; without any, the first value after it."""
    before = row[:lead][np.isfinite(row[:lead])]
    return float(np.median(before[-max(frames, 1) :]) if before.size else row[np.isfinite(row)][0])


def _bridged(row: np.ndarray) -> np.ndarray:
    known = np.flatnonzero(np.isfinite(row))
    return np.interp(np.arange(len(row)), known, row[known])
