"""Find forced oscillations in PMU data, and name their sources. The names in `__all__` are the public interface."""

from importlib import import_module
from typing import Any

__version__ = "0.1.0"

# Loaded on first use, so that the command line starts quickly.
_HOMES = {
    "read": "readers",
    "analyze": "analysis",
    "locate": "analysis",
    "rpca": "locate.rpca",
    "load_events": "results",
    "query": "results",
    "Settings": "settings",
    "load_settings": "settings",
    "Event": "events",
    "Location": "events",
    "Candidate": "events",
    "Evidence": "events",
    "InputError": "errors",
    "PipelineError": "errors",
}
__all__ = list(_HOMES)

# A subpackage binds its name here when first imported; do that now, so that `locate` stays the function.
import_module("fo_pipeline.locate")
del globals()["locate"]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'fo_pipeline' has no attribute {name!r}")
    return getattr(import_module(f"fo_pipeline.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
