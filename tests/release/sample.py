"""The exports behind a release's sample stores, and how those stores are packed and read.

Like all of this folder it uses only the public interface, so that it runs unchanged on later releases.
"""

import contextlib
import io
import json
import logging
import re
import runpy
import sys
import zipfile
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.dataset as ds
import pyarrow.parquet as pq
import xarray as xr
from deltalake import DeltaTable
from scipy.signal import lfilter

import fo_pipeline as fo
from tests.support.command import COMMAND
from tests.support.s3 import BUCKET

ROOT = Path(__file__).resolve().parents[2]
RELEASES = sorted(path.parent for path in Path(__file__).parent.glob("*/surface.toml"))

RATE = 10
SITES = {"Elm": "North,47.1,-120.4", "Oak": "North,47.4,-120.1", "Süd": "South,46.2,-120.3"}
TONE_S = 80
# Start, length in seconds, and the onset and frequency of each tone. The day between the first two has no data.
# "appended" continues "second" in the same chunk, and is in no sample store.
EXPORTS = {
    "first": ("2026-03-01T12:00:00", 530, {120: 0.73, 260: 1.31, 400: 0.94}),
    "second": ("2026-03-03T12:00:00", 260, {120: 1.12}),
    "appended": ("2026-03-03T12:04:20", 260, {120: 1.49}),
    "ambient": ("2026-03-01T11:52:00", 420, {}),
    "mistaken": ("2026-03-01T11:59:20", 20, {}),
}
MODE_HZ, MODE_DAMPING = 1.7, 0.03  # of the natural mode that noise rings in "ambient"
REMOVED = ("2026-03-01T11:59:30", "2026-03-01T11:59:40")  # the second half of "mistaken"


def run(*arguments):
    """What the installed command prints. It runs in this process, which saves seconds of imports a call."""
    log, printed, code = logging.getLogger("fo_pipeline"), io.StringIO(), 0
    with (
        mock.patch.multiple(log, handlers=log.handlers, propagate=log.propagate, level=log.level),  # it sets these
        mock.patch.object(sys, "argv", [COMMAND, *map(str, arguments)]),
        mock.patch.object(sys, "excepthook", sys.excepthook),
        contextlib.redirect_stdout(printed),
    ):
        try:
            runpy.run_path(COMMAND, run_name="__main__")
        except SystemExit as ended:
            code = ended.code
    log.setLevel(log.level)  # drops what the logger cached under the command's level
    assert not code, f"{arguments} ended with {code}"
    return printed.getvalue()


def write_export(name, folder):
    """Tones that no detector should miss, in a four-row CSV. Values are coarse so that the archive stays small."""
    start, length_s, tones = EXPORTS[name]
    seconds, rng = np.arange(length_s * RATE) / RATE, np.random.default_rng(list(EXPORTS).index(name))
    mode = _ringing(len(seconds), rng) if name == "ambient" else np.zeros(len(seconds))

    def swing(row, lag=0.0):
        total = 1e-4 * rng.standard_normal(len(seconds)) + 2e-4 * (1 - 0.8 * row) * mode
        for number, (onset, hz) in enumerate(tones.items()):
            away, running = (row - number) % len(SITES), (onset <= seconds) & (seconds < onset + TONE_S)
            total += 3e-3 * 0.4**away * running * np.sin(2 * np.pi * hz * (seconds - onset) + (-lag if away else lag))
        return total

    columns, names = {}, list(SITES)
    for row, site in enumerate(names):
        labels = f"terminal={site} 1&site={site}&toward={names[row - 1]}"
        for kind, unit, values, step in (
            ("VPM", "kV", 200 * (1 + swing(row)), 2**-7),
            ("VPA", "degree", 40 + 2 * row + np.degrees(swing(row)), 2**-9),
            ("F", "Hz", 60 + swing(row, np.pi / 2), 2**-14),
            ("IPM", "A", 400 * (1 + 10 * swing(row, 1.0)), 2**-3),
            ("IPA", "degree", 20 + np.degrees(4 * swing(row)), 2**-7),
        ):
            columns[f"{site} 1", kind, unit, labels] = np.round(values / step) * step
    table = pd.DataFrame(columns)
    table.iloc[(seconds % 140 >= 30) & (seconds % 140 < 36), -5:] = np.nan  # so that events have something left out
    stamps = np.datetime_as_string(np.datetime64(start, "ms") + np.arange(len(seconds)) * (1000 // RATE), "ms", "UTC")
    table.insert(0, ("Time", "T", "UTC", "Time"), stamps)
    table.to_csv(path := folder / f"{name}.csv", index=False)
    return path


def _ringing(frames, rng):
    pole = np.exp(2 * np.pi * MODE_HZ * (1j - MODE_DAMPING) / RATE)
    rung = lfilter([1], [1, -pole], rng.standard_normal(frames)).real
    return rung / rung.std()


def write_sites(folder):
    rows = ["site,area,latitude,longitude", *(f"{site},{place}" for site, place in SITES.items())]
    (path := folder / "sites.csv").write_text("\n".join(rows), "utf-8")
    return path


def urls(release):
    """A results store remembers its archive's URL. This one names no machine, and any S3 server can have it."""
    return tuple(f"s3://{BUCKET}/release-{release.name}/{name}" for name in ("archive.zarr", "results"))


def files_in(folder):
    return sorted(path for path in folder.rglob("*") if path.is_file())


def tables_in(results):
    """The Delta tables that are for users. SQL does not offer the working tables."""
    return [name for name in fo.query("SHOW TABLES", results)["name"] if (results / name / "_delta_log").is_dir()]


def stored(results, table):
    """A table as any Delta reader has it, with none of this package."""
    log = DeltaTable(results / table)
    return ds.dataset(log.file_uris(), pa.schema(log.schema().to_arrow())).to_table()


def samples_of(recording):
    """Every value that is there, by variable, unit, terminal and time."""
    parts = {}
    for name, array in recording.items():
        for row in array.transpose("terminal", "time"):
            labels = (str(row[label].item()) for label in ("terminal", "site", "toward"))
            parts[name, array.units, *labels] = pd.Series(row.values, row["time"].values.astype("M8[ns]")).dropna()
    return pd.concat(parts).sort_index()


def samples_in(archive):
    with xr.open_zarr(archive, chunks=None, consolidated=False) as recording:
        return samples_of(recording.load())


def standing(results):
    """Each event with the mark that stands on it."""
    columns = "event_id, epoch(start) AS start_s, frequency_hz, review, review_note, reviewer, source_site"
    rows = fo.query(f"SELECT {columns} FROM answers ORDER BY start", results)
    return json.loads(rows.to_json(orient="records"))


def traces_of_a_machine(folder, names=()):
    """Paths, addresses and `names` in the text and Parquet files of a folder. Zarr's chunks hold only arrays."""
    patterns = [r"/(?:home|root|tmp|var|usr|opt|mnt|srv|Users)/", "file:/", r"127\.0\.0\.1", "localhost"]
    pattern = re.compile("|".join([*patterns, *(rf"(?<!\w){re.escape(name)}(?!\w)" for name in names)]))
    found = {}
    for path in files_in(folder):
        if path.suffix == ".parquet":
            text = repr([pq.read_metadata(path).metadata, pq.read_table(path).to_pylist()])
        else:
            text = ""
            with contextlib.suppress(UnicodeDecodeError):
                text = path.read_text("utf-8")
        if hits := pattern.findall(text):
            found[path.relative_to(folder).as_posix()] = sorted(set(hits))
    return found


def pack(stores, release):
    with zipfile.ZipFile(release / "stores.zip", "w") as packed:
        for path in files_in(stores):
            entry = zipfile.ZipInfo(path.relative_to(stores).as_posix())
            packed.writestr(entry, path.read_bytes(), zipfile.ZIP_DEFLATED, 9)


def unpack(release, folder):
    with zipfile.ZipFile(release / "stores.zip") as packed:
        packed.extractall(folder)
    return folder


def upload(server, release):
    with contextlib.closing(server.client()) as client, zipfile.ZipFile(release / "stores.zip") as packed:
        for name in packed.namelist():
            client.put_object(Bucket=BUCKET, Key=f"release-{release.name}/{name}", Body=packed.read(name))


def download(server, release, folder):
    prefix = f"release-{release.name}/"
    with contextlib.closing(server.client()) as client:
        for page in client.get_paginator("list_objects_v2").paginate(Bucket=BUCKET, Prefix=prefix):
            for key in (item["Key"] for item in page["Contents"] if not item["Key"].endswith("/")):
                (path := folder / key.removeprefix(prefix)).parent.mkdir(parents=True, exist_ok=True)
                path.write_bytes(client.get_object(Bucket=BUCKET, Key=key)["Body"].read())
    return folder
