"""Pack an event's exhibits at one byte a value, which is finer than a report can draw."""

from __future__ import annotations

from typing import Any

import numpy as np

from fo_pipeline.events import Exhibits, Panel

_TOP_LEVEL = 127
_NO_DATA = -128
_SINGLE_PANELS = ("spectrogram", "low_rank", "sparse")


def pack(exhibits: Exhibits) -> list[dict[str, Any]]:
    panels = [("waveform", panel) for panel in exhibits.waveforms]
    panels += [(kind, getattr(exhibits, kind)) for kind in _SINGLE_PANELS]
    return [_pack_panel(kind, panel) for kind, panel in panels if panel is not None and panel.values.size]


def unpack(packed: list[dict[str, Any]], largest_swing_site: str) -> Exhibits:
    single = {item["kind"]: item for item in packed}
    return Exhibits(
        waveforms=tuple(_unpack_panel(item) for item in packed if item["kind"] == "waveform"),
        largest_swing_site=largest_swing_site,
        **{kind: _unpack_panel(single[kind]) if kind in single else None for kind in _SINGLE_PANELS},
    )


def _pack_panel(kind: str, panel: Panel) -> dict[str, Any]:
    known = np.isfinite(panel.values)
    values = np.where(known, panel.values, np.nan).astype(float)
    low, high = (np.nan_to_num(extreme.reduce(values, axis=1)) for extreme in (np.fmin, np.fmax))
    centres = np.where((low <= 0) & (high >= 0), 0.0, (low + high) / 2)  # the zeros of a sparse part stay zeros
    scales = np.maximum(high - centres, centres - low) / _TOP_LEVEL
    levels = np.rint((values - centres[:, None]) / np.where(scales > 0, scales, 1.0)[:, None])
    return {
        "kind": kind,
        "title": panel.title,
        "unit": panel.unit,
        "rows": panel.rows,
        "first_s": panel.first_s,
        "step_s": panel.step_s,
        "centres": centres,
        "scales": scales,
        "levels": np.where(known, levels, _NO_DATA).astype(np.int8).tobytes(),
    }


def _unpack_panel(item: dict[str, Any]) -> Panel:
    levels = np.frombuffer(item["levels"], np.int8).reshape(len(item["rows"]), -1)
    values = np.array(item["centres"])[:, None] + np.array(item["scales"])[:, None] * levels
    return Panel(
        rows=tuple(item["rows"]),
        first_s=item["first_s"],
        step_s=item["step_s"],
        values=np.where(levels == _NO_DATA, np.nan, values).astype(np.float32),
        unit=item["unit"],
        title=item["title"],
    )
