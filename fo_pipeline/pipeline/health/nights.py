"""How the last night went. It is kept beside the results, so that `status` needs no Prefect server."""

from __future__ import annotations

from datetime import UTC, datetime

from pydantic import AwareDatetime, BaseModel, ValidationError

from fo_pipeline import storage
from fo_pipeline.results import ResultsStore

_FILE = "last_night.json"


class LastNight(BaseModel):
    ended: AwareDatetime | None = None  # none if no night is recorded
    problems: list[str] = []  # a night with none was sound
    last_sound: AwareDatetime | None = None


def last_night(results: str) -> LastNight:
    """A damaged record is as none, and the next night replaces it."""
    try:
        return LastNight.model_validate_json(storage.read_bytes(storage.join(results, _FILE)) or b"{}")
    except ValidationError:
        return LastNight()


def record_night(results: str, problems: list[str]) -> None:
    if not ResultsStore(results).ranges():  # a mistyped or unmounted folder is left as it is
        return
    now = datetime.now(UTC)
    last_sound = last_night(results).last_sound if problems else now
    night = LastNight(ended=now, problems=problems, last_sound=last_sound)
    storage.write_bytes(storage.join(results, _FILE), night.model_dump_json().encode())
