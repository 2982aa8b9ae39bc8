"""A night's look at an inbox that has ten years of files in it, beside one in the first week.

python -m benchmarks.inbox [--terminals 10] [--years 10]

A day is 144 CSV files, at 30 frames a second, and the mapping names 2,500 channels. Old files are empty, since nothing
opens them. The audit that follows in a real night is left out, which makes the ratio larger.
"""

from __future__ import annotations

import argparse
import os
import shutil
import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks.speed.rows import Row, at_most
from fo_pipeline.archive.objects import Objects
from fo_pipeline.channels.mapping import Mapping
from fo_pipeline.pipeline.intake.arrivals import digest_of
from fo_pipeline.pipeline.intake.inbox import list_key, take_in
from fo_pipeline.pipeline.intake.taken import Taken
from fo_pipeline.readers import write_csv
from fo_pipeline.readers.files import InputFile, stored_files
from fo_pipeline.recording import frame_times, make_recording
from fo_pipeline.settings import RunSettings

FILES_A_DAY, FRAMES, RATE = 144, 18_000, 30
TONIGHT, STEP = np.datetime64("2026-03-01", "s"), np.timedelta64(FRAMES // RATE, "s")
MAPPING = Mapping.model_validate(
    {"channels": {f"tag {number}": {"terminal": f"T{number // 5}", "variable": "vm"} for number in range(2500)}}
)


def name_of(number: int) -> str:
    return f"fleet_{(TONIGHT + number * STEP).item():%Y%m%d_%H%M%S}.csv"


def write_exports(folder: Path, numbers: range, terminals: int) -> None:
    levels = {"vm": (199, "kV"), "va": (20, "degree"), "freq": (60, "Hz"), "im": (420, "A"), "ia": (5, "degree")}
    noise = np.random.default_rng(0).normal(0, 0.01, (terminals, FRAMES))
    values = {name: ((level + noise).round(4), unit) for name, (level, unit) in levels.items()}
    for number in numbers:
        times = frame_times(TONIGHT + number * STEP, RATE, 0, FRAMES)
        recording = make_recording(values, time=times, terminal=[f"PMU{row}" for row in range(terminals)])
        write_csv(recording, folder / name_of(number))


def look(inbox: Path, archive: Path) -> tuple[float, int]:
    """Its processor time, and how many exports it took."""
    began = time.process_time()
    intake = take_in(str(inbox), str(archive), MAPPING, RunSettings(settle_s=0), in_process=True)
    assert not intake.refused, intake.refused
    return time.process_time() - began, intake.ingested


def night_after(days: int, folder: Path, exports: Path) -> tuple[float, float]:
    """The seconds of a night with a day of new files, and of one with none."""
    (inbox := folder / "inbox").mkdir(parents=True)
    os.link(exports / name_of(-1), inbox / name_of(-1))
    look(inbox, archive := folder / "pmu.zarr")
    for number in range(-days * FILES_A_DAY, -1):
        os.close(os.open(f"{inbox}/{name_of(number)}", os.O_CREAT))
    taken = Taken(Objects(archive), list_key(str(inbox)))
    taken.digests |= {digest_of([file]) for file in stored_files(inbox) if isinstance(file, InputFile)}
    taken.save(is_complete=True)
    for number in range(FILES_A_DAY):
        os.link(exports / name_of(number), inbox / name_of(number))
    (night_s, ingested), (idle_s, again) = look(inbox, archive), look(inbox, archive)
    assert (ingested, again) == (FILES_A_DAY, 0)
    shutil.rmtree(folder)
    return night_s, idle_s


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--terminals", type=int, default=10)
    parser.add_argument("--years", type=float, default=10)
    given = parser.parse_args()
    days = round(given.years * 365)
    with tempfile.TemporaryDirectory() as scratch:
        (exports := Path(scratch, "exports")).mkdir()
        write_exports(exports, range(-1, FILES_A_DAY), given.terminals)
        (first_s, _), (last_s, idle_s) = (night_after(age, Path(scratch, "site"), exports) for age in (7, days))
    files = f"{days * FILES_A_DAY:,} old files"
    print(Row(f"A look that finds nothing new among {files}", f"{idle_s:.2f} s"))
    print(
        row := at_most(
            f"A night of {given.terminals} terminals with {files}, over the first week's", last_s, first_s, 1.5
        )
    )
    raise SystemExit(not row.is_met)


if __name__ == "__main__":
    main()
