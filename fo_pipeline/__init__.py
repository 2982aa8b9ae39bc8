"""Find forced oscillations in PMU data, and name their sources. The names in `__all__` are the public interface."""

from importlib import import_module
from typing import TYPE_CHECKING

__version__ = "0.3.0"
__all__ = [
    "Alarm",
    "Candidate",
    "Event",
    "Evidence",
    "InputError",
    "Location",
    "Mode",
    "PipelineError",
    "Settings",
    "alarms",
    "analyze",
    "audit",
    "ingest",
    "load_events",
    "load_settings",
    "locate",
    "modes",
    "query",
    "read",
    "rpca",
]

if TYPE_CHECKING:
    from fo_pipeline.analysis import alarms, analyze, locate, modes
    from fo_pipeline.band_rms.alarm import Alarm
    from fo_pipeline.errors import InputError, PipelineError
    from fo_pipeline.events import Candidate, Event, Evidence, Location, Mode
    from fo_pipeline.location.rpca import rpca
    from fo_pipeline.pipeline.public import audit, ingest
    from fo_pipeline.readers import read
    from fo_pipeline.results import load_events, query
    from fo_pipeline.settings import Settings, load_settings
else:
    # The same names, loaded on first use so that the command line starts quickly.
    _HOMES = {
        "analysis": ("alarms", "analyze", "locate", "modes"),
        "band_rms.alarm": ("Alarm",),
        "errors": ("InputError", "PipelineError"),
        "events": ("Candidate", "Event", "Evidence", "Location", "Mode"),
        "location.rpca": ("rpca",),
        "pipeline.public": ("audit", "ingest"),
        "readers": ("read",),
        "results": ("load_events", "query"),
        "settings": ("Settings", "load_settings"),
    }

    def __getattr__(name: str) -> object:
        for module, names in _HOMES.items():
            if name in names:
                return getattr(import_module(f"{__name__}.{module}"), name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
