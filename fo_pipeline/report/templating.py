"""The Jinja templates, with everything escaped unless it is marked as markup."""

from __future__ import annotations

import base64
import hashlib
from functools import cache
from importlib.resources import files

import jinja2
from markupsafe import Markup

from fo_pipeline import __version__
from fo_pipeline.recording import VARIABLES
from fo_pipeline.report import attention, commands, event_page, labels, mode_history, overview
from fo_pipeline.report.charts import energy_flow, modes, signals, timeline
from fo_pipeline.results import alarm_wording, wording


def render(template: str, context: dict) -> bytes:
    return _environment().get_template(template).render(context).encode()


@cache
def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        auto_reload=False,
    )
    for helper in (
        *(wording.duration_text, wording.figure, wording.percent, wording.source_text, wording.standing_source),
        *(wording.resemblance_text, wording.severity_text, attention.is_folded, modes.symbol),
        *(alarm_wording.swing_text, alarm_wording.seen_text, alarm_wording.lasted_text, alarm_wording.quantity),
        *(labels.counted, labels.hertz, labels.outcome, labels.page_name),
    ):
        environment.filters[helper.__name__] = helper
    environment.filters["moment"] = jinja2.pass_context(lambda context, time: wording.moment(time, context["zone"]))
    # Style and script stand in each page, so that one page can be mailed, or opened through a signed S3 link.
    style, *scripts = (
        (files(__package__) / "templates" / name).read_text("utf-8") for name in ("style.css", "charts.js", "table.js")
    )
    digests = (base64.b64encode(hashlib.sha256(script.encode()).digest()).decode() for script in scripts)
    environment.globals.update(
        style=Markup(style),
        charts_script=Markup(scripts[0]),
        table_script=Markup(scripts[1]),
        allowed_scripts=Markup(" ".join(f"'sha256-{digest}'" for digest in digests)),
        window_command=commands.window,
        ITEMS_SHOWN=attention.ITEMS_SHOWN,
        LOW_DAMPING=mode_history.LOW_DAMPING,
        MODES_CHARTED=modes.MODES_CHARTED,
        MODES_LISTED=overview.MODES_LISTED,
        version=__version__,
        EVENT_FOLDER=labels.EVENT_FOLDER,
        OUTCOMES=labels.OUTCOMES,
        STATUSES=labels.STATUSES,
        METHODS=labels.METHODS,
        VARIABLES={name: variable.meaning for name, variable in VARIABLES.items()},
        SHAPES=timeline.SHAPES,
        SOURCES_SHOWN=overview.SOURCES_SHOWN,
        STRETCHES_SHOWN=overview.STRETCHES_SHOWN,
        LEFT_OUT_SHOWN=event_page.LEFT_OUT_SHOWN,
        TERMINALS_LISTED=overview.TERMINALS_LISTED,
        RPCA_ROWS=signals.RPCA_ROWS,
        FLOW_ROWS=energy_flow.FLOW_ROWS,
    )
    return environment
