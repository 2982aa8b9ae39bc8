"""One frozen, validated model of every setting. Flags win over the environment, and that over the TOML file."""

from __future__ import annotations

import csv
import hashlib
import json
import os
import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Literal, Self, cast

from pydantic import BaseModel, ConfigDict, Field, ValidationError, field_validator, model_validator

from fo_pipeline.errors import InputError

Method = Literal["fused", "paper"]
Solver = Literal["fast", "exact_alm"]
PaperType = Literal["vm", "va", "freq"]

ENVIRONMENT_PREFIX = "FO_PIPELINE_"
METHOD_VERSION = 3  # raise it when a change to screening, detection or location changes answers


class _Section(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


class QualitySettings(_Section):
    bridge_s: float = Field(
        default=0.5, ge=0, le=5, description="Gaps up to this long are bridged; longer ones are masked"
    )


class DetectionSettings(_Section):
    min_hz: float = Field(default=0.02, ge=0.02, description="Lowest frequency reported")
    max_hz: float = Field(default=500.0, description="Highest frequency reported, if below the Nyquist limit")
    false_events_per_day: float = Field(default=0.01, gt=0, le=10, description="Budget for the whole archive")
    least_damping: float = Field(
        default=0.005, ge=0.002, le=0.2, description="Damping ratio of the grid's sharpest natural mode"
    )
    least_swing: float = Field(
        default=7e-5, ge=0, description="Smallest amplitude reported: per unit of |V|, or radians"
    )

    @model_validator(mode="after")
    def _band_is_not_empty(self) -> Self:
        if self.min_hz >= self.max_hz:
            raise ValueError("min_hz must be below max_hz")
        return self


class SeveritySettings(_Section):
    """Sizes are zero to peak, on any one channel."""

    moderate_mva: float = Field(default=10.0, gt=0, description="MW or Mvar from which an event is moderate")
    severe_mva: float = Field(default=50.0, gt=0, description="MW or Mvar from which it is severe")
    moderate_voltage_percent: float = Field(default=0.3, gt=0, description="The same, of voltage magnitude")
    severe_voltage_percent: float = Field(default=1.5, gt=0, description="The same, of voltage magnitude")
    moderate_mhz: float = Field(default=15.0, gt=0, description="The same, of frequency")
    severe_mhz: float = Field(default=75.0, gt=0, description="The same, of frequency")
    wide_sites: int = Field(default=5, ge=1, description="A long event of moderate size at this many sites is severe")
    long_s: float = Field(default=900.0, ge=0, description="How long that is")
    brief_s: float = Field(default=120.0, ge=0, description="A shorter event of moderate size at one site is minor")
    standing_hours: float = Field(default=48.0, gt=0, description="A line that runs this long is standing")


class AlarmSettings(_Section):
    """Limits on the RMS of any one channel in any one band. docs/alarms.md derives them.

    Those of voltage and frequency are about the RMS of a sinusoid of moderate size. That of power is higher, since the
    ambient swings on the ties of a large grid are of moderate size.
    """

    voltage_percent: float = Field(default=0.25, gt=0, description="RMS of voltage magnitude that raises an alarm")
    mhz: float = Field(default=10.0, gt=0, description="The same, of frequency")
    mva: float = Field(default=25.0, gt=0, description="The same, in MW or Mvar")
    amperes: float = Field(default=40.0, gt=0, description="The same, of a current whose voltage is not known")
    lasting_s: float = Field(default=40.0, ge=20, le=60, description="For how long; five times this below 0.15 Hz")


class PaperSettings(_Section):
    window_s: float = Field(default=10.0, gt=0, le=120, description="The paper's T0")
    xi: float | None = Field(
        default=None, gt=0, description="Weight of the sparse part; unset, 1/sqrt(the longer side)"
    )
    types: tuple[PaperType, ...] = Field(
        default=("vm", "va", "freq"), min_length=1, description="Measurement types stacked"
    )


class Site(_Section):
    area: str | None = None
    latitude: float | None = Field(default=None, ge=-90, le=90)
    longitude: float | None = Field(default=None, ge=-180, le=180)


class RunSettings(_Section):
    """How the work is cut and run. None of it changes an answer."""

    block_hours: Literal[1, 2, 3, 4, 6, 8, 12, 24] = Field(default=2, description="Span of one scan task")
    workers: int | None = Field(default=None, ge=1, description="Processes of the local cluster; unset, one a core")
    settle_s: float = Field(
        default=120.0, ge=0, description="A file in the inbox waits until it is unchanged this long"
    )
    keep_reports_days: float | None = Field(
        default=None, gt=0, le=36_500, description="Older nightly reports are removed"
    )
    reports_url: str | None = Field(default=None, description="Where browsers find the folder of reports, for links")
    stale_hours: float = Field(
        default=24.0, ge=0, description="A night is not sound if the newest usable data are older; 0 for no limit"
    )
    overdue_hours: float = Field(default=30.0, gt=0, description="`status` fails after this long with no sound night")
    retries: int = Field(default=3, ge=0, le=10, description="Further attempts at a day after a passing fault")
    retry_delay_s: float = Field(default=5.0, ge=0, description="Wait before the first retry; it triples each time")
    worker_wait_s: float = Field(
        default=900.0, gt=0, description="A run fails when the cluster has had no working worker this long"
    )
    task_wait_s: float = Field(default=3600.0, gt=0, description="A run fails when none of its tasks ends this long")

    @field_validator("reports_url")
    @classmethod
    def _is_fit_for_links(cls, url: str | None) -> str | None:
        """It goes into posts and artifacts, so it must hold no password or token."""
        if url and not re.fullmatch(r"https?://[^\s/@?#()<>]+(/[^\s?#()<>]*)?", url):
            raise ValueError("give an http or https URL with no password, query, space or bracket")
        return url or None


class Settings(_Section):
    """Every setting, frozen and validated. docs/settings.md lists them; `load_settings` reads them from a file."""

    method: Method = Field(default="fused", description="How sources are located")
    solver: Solver = Field(default="fast", description="RPCA solver")
    quality: QualitySettings = QualitySettings()
    detection: DetectionSettings = DetectionSettings()
    severity: SeveritySettings = SeveritySettings()
    alarms: AlarmSettings = AlarmSettings()
    paper: PaperSettings = PaperSettings()
    sites: dict[str, Site] = Field(
        default={}, description="Area and coordinates by site, or the path of a CSV that has them"
    )
    run: RunSettings = RunSettings()

    def choosing(self, method: Method | None, solver: Solver | None) -> Settings:
        """These settings with another method or solver, where one is given."""
        chosen = {"method": method or self.method, "solver": solver or self.solver}
        return cast(Settings, _checked(Settings, {**dict(self), **chosen}, "the arguments"))

    def as_json(self) -> str:
        """The settings that are stored with a result."""
        return json.dumps(self.model_dump(mode="json", exclude={"run"}), sort_keys=True)

    def fingerprint(self) -> str:
        """Equal for two runs that must give the same answers from the same data."""
        deciding = self.model_dump(mode="json", exclude={"run", "sites"})
        text = json.dumps([METHOD_VERSION, deciding, self.areas()], sort_keys=True)
        return hashlib.sha256(text.encode()).hexdigest()[:12]

    def areas(self) -> dict[str, str]:
        return {name: site.area for name, site in self.sites.items() if site.area}


def load_settings(path: str | Path | None = None, overrides: Mapping[str, Any] | None = None) -> Settings:
    """Merge a TOML file, `FO_PIPELINE_SECTION__KEY` variables and overrides. Each wins over those before it.

    Args:
        path: The TOML file, if there is one.
        overrides: Values by dotted key, such as `{"paper.xi": 0.05}`. None counts as not given.

    Returns:
        Frozen settings. A key's name ends in its unit.

    Raises:
        InputError: A file cannot be read, a key is not known, or a value is out of range.

    Example:
        >>> import fo_pipeline as fo
        >>> fo.load_settings(overrides={"detection.max_hz": 5}).detection.max_hz
        5.0
    """
    values = _read_toml(Path(path)) if path else {}
    flags = {key: value for key, value in (overrides or {}).items() if value is not None}
    for key, value in {**_from_environment(), **flags}.items():
        section, _, name = key.rpartition(".")
        if section and not isinstance(values.setdefault(section, {}), dict):
            raise InputError(path or "settings", f"{section} is not a section", "See docs/settings.md.")
        (values[section] if section else values)[name] = value
    if isinstance(values.get("sites"), str | Path):
        values["sites"] = read_sites(values["sites"])
    return _checked(Settings, values, path or "settings")


def read_sites(path: str | Path) -> dict[str, Site]:
    """Read a CSV with the column `site` and any of `area`, `latitude` and `longitude`."""
    remedy = "Give a UTF-8 CSV with a header such as site,area,latitude,longitude."
    try:
        raw = Path(path).read_bytes()
        text = raw.decode("utf-16" if raw[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
        lines = text.strip().splitlines(keepends=True)
        rows = list(csv.reader(lines, delimiter=max(",;\t", key="".join(lines[:1]).count), skipinitialspace=True))
    except (OSError, UnicodeError, csv.Error) as error:
        raise InputError(path, f"cannot be read ({error})", remedy) from None
    header = [name.strip().lower() for name in rows[0]] if rows else []
    if "site" not in header or not set(header) & set(Site.model_fields):
        raise InputError(path, "its first row does not name the site column and one other", remedy)
    sites: dict[str, Site] = {}
    for line, row in enumerate(rows[1:], 2):
        where = f"{path}, line {line}"
        if any(cell.strip() for cell in row[len(header) :]):
            raise InputError(where, "more cells than the header has", "Quote a name that holds the delimiter.")
        cells = {name: cell.strip() for name, cell in zip(header, row, strict=False) if cell.strip()}
        if name := cells.get("site"):
            site = _checked(Site, {key: cells[key] for key in Site.model_fields if key in cells}, where)
            if sites.setdefault(name, site) != site:
                raise InputError(where, f"site {name!r} is listed twice, differently", "Keep one row a site.")
    return sites


def _read_toml(path: Path) -> dict[str, Any]:
    try:
        values = tomllib.loads(path.read_text("utf-8-sig"))
    except (OSError, UnicodeError, tomllib.TOMLDecodeError) as error:
        raise InputError(path, f"cannot be read as TOML ({error})", "See docs/settings.md for an example.") from None
    if isinstance(values.get("sites"), str):
        values["sites"] = path.parent / values["sites"]
    return values


def _from_environment() -> dict[str, Any]:
    values = {}
    for name, text in os.environ.items():
        key = name.removeprefix(ENVIRONMENT_PREFIX).lower().replace("__", ".")
        if name.startswith(ENVIRONMENT_PREFIX) and text and key.split(".")[0] in Settings.model_fields:
            try:
                values[key] = json.loads(text)
            except ValueError:
                values[key] = text
    return values


def _checked(model: type[BaseModel], values: Mapping[str, Any], where: object) -> Any:
    try:
        return model.model_validate(values)
    except ValidationError as error:
        causes = "; ".join(f"{'.'.join(map(str, item['loc']))}: {item['msg']}" for item in error.errors())
        raise InputError(where, causes, "See docs/settings.md for what is allowed.") from None
