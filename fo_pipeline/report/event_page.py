"""What an event's page shows."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Container, Iterator, Mapping, Sequence
from datetime import UTC, datetime, timedelta, tzinfo
from typing import Any

from fo_pipeline.report import commands
from fo_pipeline.report.charts import energy_flow, signals
from fo_pipeline.report.charts import modes as mode_charts
from fo_pipeline.report.charts.network import NetworkDiagrams
from fo_pipeline.report.mode_history import ModeHistory, nearest_mode
from fo_pipeline.report.precedents import Precedents
from fo_pipeline.results.alarm_listing import RUNNING
from fo_pipeline.results.answers import Answer
from fo_pipeline.results.formats import rows_of
from fo_pipeline.results.lake import Lake
from fo_pipeline.results.periods import OpenPeriod
from fo_pipeline.results.storing.exhibits import unpack
from fo_pipeline.settings import Site

CANDIDATES_SHOWN = 8
CHANNELS_SHOWN = 8
LEFT_OUT_SHOWN = 8
_ALWAYS_SHOWN, _WORTH_SHOWING = 5, 0.01
_MODE_SHOWN = (timedelta(days=-2), timedelta(days=1))


def read_events(lake: Lake, bounds: OpenPeriod) -> Iterator[dict[str, Any]]:
    """Stored events, a few at a time, with long lists cut to what a page shows."""
    sql = f"""
        SELECT
            * REPLACE (candidates[:{CANDIDATES_SHOWN}] AS candidates, channels[:{CHANNELS_SHOWN}] AS channels),
            [item.site FOR item IN candidates] AS ranked_sites,
            [item.probability FOR item IN candidates] AS probabilities,
            len(channels) AS channel_count
        FROM stored_events WHERE {RUNNING}
    """
    return rows_of(lake.stream(sql, bounds))


class EventPages:
    def __init__(
        self,
        lake: Lake,
        results: str,
        *,
        given_sites: Mapping[str, Site],
        modes: list[ModeHistory],
        in_report: Container[str],
        zone: tzinfo,
    ) -> None:
        self._results, self._modes, self._in_report, self._zone = results, modes, in_report, zone
        stored_sites = {row.pop("site"): Site(**row) for row in lake.rows("FROM sites")}
        self._networks, self._precedents = NetworkDiagrams({**stored_sites, **given_sites}), Precedents(lake)
        self._given_areas = {name: site.area for name, site in given_sites.items() if site.area}

    def context(self, event: Answer) -> dict[str, Any]:
        first_site = event["ranked_sites"][0] if event["ranked_sites"] else None
        candidates = [
            {**item, "area": self._given_areas.get(item["site"]) if self._given_areas else item["area"]}
            for item in event["candidates"]
            if item["rank"] <= _ALWAYS_SHOWN or item["probability"] >= _WORTH_SHOWING
        ]
        return {
            "event": event,
            "first_site": first_site,
            "candidates": candidates,
            "areas": sorted(self._area_probabilities(event).items(), key=lambda item: -item[1]),
            "left_out": _by_terminal_and_reason(event["left_out"]),
            "zone": self._zone,
            "flow_chart": energy_flow.by_terminal(event["energy_flow"], first_site),
            "network": self._networks.draw(event, candidates),
            "course": signals.course(event, self._zone) if event["course"] else None,
            "precedents": self._precedents.of(event),
            "in_report": self._in_report,
            **self._mode(event),
            "reproduce": commands.reproduce(event),
            "window": commands.window(event["event_id"], self._results),
            "review": commands.review(event, self._results),
            **_signal_charts(event, first_site),
        }

    def _mode(self, event: Answer) -> dict[str, Any]:
        mode = nearest_mode(self._modes, event["resonant_mode_hz"]) if event["resonant_mode_hz"] else None
        around = (event["start"] + shift for shift in _MODE_SHOWN)
        if not mode or (near := mode.between(*map(datetime.timestamp, around))).seconds.size < 3:
            return {"mode": mode, "mode_chart": None}
        times = [event["start"], *(datetime.fromtimestamp(seconds, UTC) for seconds in near.seconds[[0, -1]])]
        span = min(times) - timedelta(minutes=30), max(times) + timedelta(minutes=30)
        return {"mode": mode, "mode_chart": mode_charts.damping([near], span, self._zone, event["start"])}

    def _area_probabilities(self, event: Answer) -> Mapping[str, float]:
        if not self._given_areas:
            return event["area_probabilities"]
        totals: dict[str, float] = defaultdict(float)
        for site, probability in zip(event["ranked_sites"], event["probabilities"], strict=True):
            totals[self._given_areas.get(site, "no area")] += probability
        return totals


def _by_terminal_and_reason(left_out: Sequence[Mapping[str, Any]]) -> list[dict[str, Any]]:
    """A fault mostly strikes all of a terminal's variables at once. Worst first, each with its largest share."""
    groups: dict[tuple[str, str], dict[str, Any]] = {}
    for item in sorted(left_out, key=lambda item: -item["share"]):
        group = groups.setdefault((item["terminal"], item["reason"]), {**item, "variables": []})
        group["variables"].append(item["variable"])
    return list(groups.values())


def _signal_charts(event: Answer, first_site: str | None) -> dict[str, Any]:
    shown = unpack(event["exhibits"] or [], event["largest_swing_site"])
    mark = "onset" if event["onset_seen"] else "data begin"
    waveforms = [
        (panel.title, signals.waveforms(panel, first_site, shown.largest_swing_site, mark)) for panel in shown.waveforms
    ]
    charts: dict[str, Any] = {"exhibits": shown, "waveforms": waveforms, "spectrogram": None, "rpca": None}
    if shown.spectrogram:
        charts["spectrogram"] = signals.spectrogram(shown.spectrogram, event["frequency_hz"], mark)
    if shown.low_rank and shown.sparse:
        charts["rpca"] = signals.rpca_parts(shown.low_rank, shown.sparse)
    return charts
