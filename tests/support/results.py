"""Made-up events and stores, for tests of what is done with an answer once it is found."""

from dataclasses import replace
from datetime import UTC, datetime, timedelta

import numpy as np

from fo_pipeline import storage
from fo_pipeline.band_rms.alarm import Alarm, LoudChannel, SiteRms
from fo_pipeline.band_rms.stretches import LOUD, band_of
from fo_pipeline.detect import SIGHTING
from fo_pipeline.events import (
    Candidate,
    ChannelAmplitude,
    Event,
    Evidence,
    Exhibits,
    LeftOut,
    Mode,
    Panel,
    Participation,
    TerminalFlow,
)
from fo_pipeline.quality.circuits import UnsoundCircuit
from fo_pipeline.results import RangeRecord, ResultsStore
from fo_pipeline.results.alarms import Watch
from fo_pipeline.results.schema import PUBLIC_TABLES
from fo_pipeline.scanning import Scan
from fo_pipeline.settings import Settings
from fo_pipeline.times import instant, nanoseconds

EPOCH = datetime(2026, 3, 1, tzinfo=UTC)
SITES = ("Alder", "Birch", "Cedar")
HOSTILE = ("<script>alert(1)</script>", "=1+1", "a'b", "../x", '[bold]"\x1b[31m')
FRAMES_AN_HOUR = 108_000


def at(hours):
    return EPOCH + timedelta(hours=hours)


def block(start, end):
    return instant(at(start)), instant(at(end))


def event(hour, sites=SITES, *, hz=0.7, minutes=10, **changes):
    probabilities = [0.9, *[0.1 / max(len(sites) - 1, 1)] * len(sites)]
    fields = {
        "event_id": f"{at(hour):%Y%m%dT%H%M%SZ}-{hz:.3f}Hz",
        "start": at(hour),
        "end": at(hour) + timedelta(minutes=minutes),
        "frequency_hz": hz,
        "amplitude": 12.5,
        "amplitude_unit": "MW",
        "harmonics": (3,),
        "confidence": 0.9,
        "verdict": "located",
        "summary": f"The source is {sites[0]}.",
        "method": "fused",
        "candidates": tuple(
            Candidate(
                rank=rank,
                site=site,
                probability=probabilities[rank - 1],
                evidence=(Evidence(method="rpca", rank=rank, score=1 / rank, note=f"RPCA rank {rank}"),),
            )
            for rank, site in enumerate(sites, 1)
        ),
        "area_probabilities": {"North": 0.95, "South": 0.05},
        "silent_methods": {"baseline": "too little data before the event"},
        "channels": (
            ChannelAmplitude(terminal="T1", site=sites[-1], variable="p", amplitude=12.5, unit="MW", snr_db=31.0),
        ),
        "energy_flow": tuple(
            TerminalFlow(terminal=f"{site} line", site=site, toward="", flow=1 - 0.7 * number)
            for number, site in enumerate(sites[:3])
        ),
        "left_out": (LeftOut(terminal=f"{sites[-1]} line", variable="vm", reason="frozen", share=0.25),),
    }
    return Event(**fields | changes)


def exhibits(sites=SITES, hz=0.7):
    seconds = np.arange(-10, 30, 0.1)
    waves = np.array([(seconds > 0) * np.sin(2 * np.pi * hz * seconds + n) * (1 + n) for n in range(len(sites))])
    waves[0, 200:210] = np.nan
    power = np.random.default_rng(0).normal(-40, 3, (40, len(seconds)))
    power[14, seconds > 0] += 30

    def panel(rows, values, unit, title):
        return Panel(rows=tuple(rows), first_s=-10, step_s=0.1, values=values.astype("f4"), unit=unit, title=title)

    channels = [f"{site} vm" for site in sites]
    return Exhibits(
        waveforms=(panel(sites, waves, "MW", "Active power"),),
        largest_swing_site=sites[-1],
        spectrogram=panel([f"{hz * n / 14:.3f}" for n in range(40)], power, "dB", "Spectrogram"),
        low_rank=panel(channels, waves, "", "Low-rank part"),
        sparse=panel(channels, waves * (np.abs(waves) > 2), "", "Sparse part"),
    )


def mode(hour, hz=0.4):
    sites = (Participation(site="Alder", share=1.0), Participation(site="Birch", share=0.5))
    estimate = {"frequency_hz": hz, "damping_ratio": 0.05, "frequency_error_hz": 0.002, "damping_error": 0.01}
    return Mode(**estimate, start=at(hour), end=at(hour + 1), estimated_from="ambient", sites=sites)


def alarm(hour, site="Alder", *, hz=0.7, minutes=10, **changes):
    """The store finds its event: one at the same time and frequency."""
    loudest = SiteRms(site=site, terminal=f"{site} line", variable="p", peak=21.0, unit="MW", times_limit=3.0)
    fields = {
        "alarm_id": f"{at(hour):%Y%m%dT%H%M%SZ}-alarm",
        "start": at(hour),
        "end": at(hour) + timedelta(minutes=minutes),
        "band": band_of(hz).name,
        "frequency_hz": hz,
        "peak": loudest.peak,
        "peak_unit": loudest.unit,
        "peak_time": at(hour) + timedelta(minutes=minutes / 2),
        "times_limit": loudest.times_limit,
        "sites": (loudest,),
        "site_count": 1,
    }
    return Alarm(**fields | changes)


def stretches_of(alarm):
    stretches = np.zeros(1, LOUD)
    stretches["start_ns"], stretches["end_ns"] = (nanoseconds(instant(time)) for time in (alarm.start, alarm.end))
    stretches["frequency_hz"] = alarm.frequency_hz
    stretches[["threshold", "peak", "mean_square", "line_share"]] = 1, alarm.times_limit, alarm.times_limit**2, 1
    return stretches


def loud_channel(site="Cedar", peak=14.0):
    where = {"site": site, "terminal": f"{site} line", "variable": "p", "band": "1-5 Hz", "frequency_hz": 2.0}
    return LoudChannel(**where, peak=peak, usual=12.0, unit="MW", times_limit=peak / 7)


def unsound(start, end, site="Birch", fault="out of service"):
    return UnsoundCircuit(terminal=f"{site} line", site=site, fault=fault, start=at(start), end=at(end))


def scan(hours, modes=(), **shares):
    frames = round(hours * FRAMES_AN_HOUR)
    return Scan(
        np.zeros(0, SIGHTING), frames, {name: round(share * frames) for name, share in shares.items()}, tuple(modes)
    )


def audit(
    url,
    start,
    end,
    events=(),
    *,
    status="audited",
    shares=None,
    settings=None,
    error=None,
    archive="/pmu.zarr",
    modes=(),
    alarms=(),
    loud=(),
    unsound=(),
    watched=True,
    revision="1",
):
    """Store what an audit of the hours [start, end) found. `loud` has pairs of an hour and a channel."""
    first, last = block(start, end)
    scans = {} if status == "failed" else {(first, last): scan(end - start, modes, **shares or {"T1": 1, "T2": 0.5})}
    scans = {span: replace(one, unsound=tuple(unsound)) for span, one in scans.items()}
    record = RangeRecord(
        start=first, end=last, status=status, error=error, read_start=first, read_end=last, revision=revision
    )
    hours = [((at(hour), at(hour + 1)), channel) for hour, channel in loud]
    watch = Watch([(one, stretches_of(one)) for one in alarms], hours) if watched else None
    ResultsStore(url).replace([record], events, scans, settings=settings or Settings(), archive=archive, watch=watch)


def outside_rows(url, name):
    """A table as Polars reads it."""
    import polars as pl  # here, so that the writers that tests start and kill do not wait for it

    return pl.read_delta(f"{url}/{name}", storage_options=storage.object_store_options(url) or None).to_dicts()


def contents(url):
    return {table.name: sorted(outside_rows(url, table.name), key=repr) for table in PUBLIC_TABLES}
