"""What an event's page shows."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from fo_pipeline.report import commands, signal_charts, site_charts
from fo_pipeline.report.overview import IN_RANGE
from fo_pipeline.results.answers import Answer
from fo_pipeline.results.exhibits import unpack
from fo_pipeline.results.formats import rows_of
from fo_pipeline.results.lake import Lake
from fo_pipeline.results.periods import OpenPeriod
from fo_pipeline.settings import Site

CANDIDATES_SHOWN = 8
CHANNELS_SHOWN = 8
LEFT_OUT_SHOWN = 8
_ALWAYS_SHOWN, _WORTH_SHOWING = 5, 0.01


def read_events(lake: Lake, bounds: OpenPeriod) -> Iterator[dict[str, Any]]:
    """Stored events, a few at a time, with long lists cut to what a page shows."""
    sql = f"""
        SELECT
            * REPLACE (candidates[:{CANDIDATES_SHOWN}] AS candidates, channels[:{CHANNELS_SHOWN}] AS channels),
            [item.site FOR item IN candidates] AS ranked_sites,
            [item.probability FOR item IN candidates] AS probabilities,
            len(channels) AS channel_count
        FROM stored_events WHERE {IN_RANGE}
    """
    return rows_of(lake.stream(sql, bounds))


class EventPages:
    def __init__(self, results: str, stored_sites: Mapping[str, Site], given_sites: Mapping[str, Site]) -> None:
        self._results = results
        self._map = site_charts.SiteMap({**stored_sites, **given_sites})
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
            "flow_chart": site_charts.energy_flow(event["energy_flow"], first_site),
            "map": self._map.draw(candidates, event["largest_swing_site"], named=event["site"] is not None),
            "unplaced": [item["site"] for item in candidates[:3] if not self._map.has(item["site"])],
            "reproduce": commands.reproduce(event),
            "window": commands.window(event, self._results),
            "review": commands.review(event, self._results),
            **_signal_charts(event, first_site),
        }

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
        (panel.title, signal_charts.waveforms(panel, first_site, shown.largest_swing_site, mark))
        for panel in shown.waveforms
    ]
    charts: dict[str, Any] = {"exhibits": shown, "waveforms": waveforms, "spectrogram": None, "rpca": None}
    if shown.spectrogram:
        charts["spectrogram"] = signal_charts.spectrogram(shown.spectrogram, event["frequency_hz"], mark)
    if shown.low_rank and shown.sparse:
        charts["rpca"] = signal_charts.rpca_parts(shown.low_rank, shown.sparse)
    return charts
