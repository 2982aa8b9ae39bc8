"""Files as people and spreadsheets save them, damaged files, and limits."""

import gzip
import re
import zipfile

import numpy as np
import openpyxl
import pytest

import fo_pipeline as fo
from fo_pipeline.channels import feed, limits
from fo_pipeline.readers import recordings
from fo_pipeline.readers.formats import delimited
from tests.support import exports
from tests.support.exports import assert_same, one_pmu_table, sample, write_rows

ELM = sample(["ELM"])
CLEAN = "".join(",".join(map(str, row)) + "\n" for row in one_pmu_table(ELM))
HEADER, BODY = CLEAN.split("\n", 1)
SEMICOLONS = CLEAN.replace(",", ";")
SAVED = {
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.encode("utf-16"),
    "UTF-16 with no mark": CLEAN.encode("utf-16-be"),
    "Windows line ends": CLEAN.replace("\n", "\r\n"),
    "old Mac line ends": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.rstrip(),
    "decimal commas": SEMICOLONS.replace(".", ","),
    "separator line": f"sep=;\n{SEMICOLONS}",
    "thousands": re.sub(r";(19\d)(\d{3})\b", r";\1.\2", SEMICOLONS.replace(".", ",")),
    "quoted thousands": re.sub(r",(19\d)(\d{3}\.\d+)", r',"\1,\2"', CLEAN),
    "padding": CLEAN.replace(",", " , "),
    "trailing delimiters": f"{HEADER}\n" + BODY.replace("\n", ",\n"),
    "empty rows": CLEAN.replace("\n", "\n\n,,,,,\n", 20),
    "title": f"Export, made on 2026-03-18\nTime,2026-03-18 09:00\n\n{CLEAN}",
    "row of units": f"{HEADER}\n,V,deg,Hz,A,deg\n{BODY}",
    "minus signs": re.sub(",-", ",\u2212", CLEAN),
    "footer": f"{CLEAN}\nRows: 90\n\x1a",
    "padded with zero bytes": CLEAN + "\0" * 500,
    "cut in its last row": f"{CLEAN}2026-03-17 06:00:03.000,19",
    "row numbers": "".join(f"{n or 'ID'},{line}\n" for n, line in enumerate(CLEAN.splitlines())),
}


@pytest.mark.parametrize("way", SAVED)
@pytest.mark.parametrize("block_bytes", [delimited.BLOCK_BYTES, 1500])
def test_a_file_saved_another_way_reads_the_same(tmp_path, monkeypatch, way, block_bytes):
    monkeypatch.setattr(delimited, "BLOCK_BYTES", block_bytes)
    monkeypatch.setattr(delimited, "BLOCK_ROWS", 1)
    content = SAVED[way]
    (path := tmp_path / "ELM.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    assert_same(fo.read(path), ELM)


def test_a_code_page_is_announced_and_can_be_given(tmp_path, said):
    path = write_rows(tmp_path / "a.csv", [["Time", "Łódź_F"], [0, 50], [0.1, 50]], encoding="cp1250")
    fo.read(path)
    assert "--encoding" in said()
    assert fo.read(path, encoding="cp1250").terminal.item() == "Łódź"


@pytest.mark.parametrize("row", [1, 40])
def test_a_row_with_a_garbled_stamp_is_set_aside_and_reported(read_rows, said, row):
    rows = one_pmu_table(ELM)
    rows[row][0] = "########"
    assert read_rows(rows).vm.count() == 89
    assert "1 row with no time set aside, such as '########'" in said()


def test_a_garbled_cell_is_missing_and_reported(read_rows, said):
    rows = one_pmu_table(ELM)
    rows[9][1] = "19.87.1"
    assert np.flatnonzero(read_rows(rows).vm.isnull()).tolist() == [8]
    assert "'19.87.1'" in said()


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "it is empty"),
        (HEADER.encode(), "no rows of data"),
        (BODY.encode(), "no header"),
        (bytes(range(256)) * 20, "not a format"),
        (CLEAN.replace(".", ",").encode(), "cells under a header of 6"),
        (re.sub(r"(60\.\d+)", r"\1 units", CLEAN).encode(), "is not a number"),
        (f"{CLEAN}Timestamp,Frequency,VoltageMag,a,b,c\n{BODY}".encode(), "second header"),
        (gzip.compress(CLEAN.encode())[:-200], "cannot be read"),
        (b"PAR1 and nothing more", "cannot be read"),
        (b"\xd0\xcf\x11\xe0 and nothing more", "cannot be read as a spreadsheet"),
        (b"Time,F\n0,60\n4,60\n8,60\n12,60\n", "0.25 frames a second is outside the limits"),
        (b"Time,F\n0,60\n0.0002,60\n0.0004,60\n", "5000 frames a second is outside the limits"),
        (gzip.compress(b"1" * (limits.MAX_LINE_BYTES + 2**20)), "line is longer than the limit"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_file_that_cannot_be_read_is_refused_with_its_cause(tmp_path, content, cause):
    (path := tmp_path / "ELM.csv").write_bytes(content)
    with pytest.raises(fo.InputError, match=cause) as refusal:
        fo.read(path)
    assert str(path) in str(refusal.value)


def test_a_zip_that_unpacks_too_far_is_refused_unopened(tmp_path):
    with zipfile.ZipFile(tmp_path / "a.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("a.csv", b"\n" * 70_000_000)
    with pytest.raises(fo.InputError, match="500 times its size"):
        fo.read(tmp_path / "a.zip")


def test_a_sheet_with_a_cell_in_its_far_corner_is_refused_unopened(tmp_path):
    book = openpyxl.Workbook()
    book.active["A1"], book.active["XFD1000000"] = "Time", 1
    book.save(tmp_path / "a.xlsx")
    with pytest.raises(fo.InputError, match="cells"):
        fo.read(tmp_path / "a.xlsx")


@pytest.mark.parametrize(
    ("module", "limit", "cause"),
    [(feed, "MAX_TERMINALS", "2 terminals"), (recordings, "MAX_RECORDING_BYTES", "ingest")],
)
def test_limits_on_terminals_and_memory(tmp_path, monkeypatch, module, limit, cause):
    monkeypatch.setattr(module, limit, 1)
    with pytest.raises(fo.InputError, match=cause):
        fo.read(exports.jsis(sample(), tmp_path)[0])


def test_a_folder_of_neighbours_that_share_a_sample_and_gain_a_pmu(tmp_path, said):
    recording = sample(frames=121)
    for folder, part in (
        ("a", recording.isel(time=slice(61), terminal=[0])),
        ("b", recording.isel(time=slice(60, None))),
    ):
        (tmp_path / folder).mkdir()
        exports.jsis(part, tmp_path / folder)
    (tmp_path / "README.txt").write_text("Not data")
    assert_same(
        fo.read(tmp_path), recording.where((recording.terminal == "ELM") | (recording.time >= recording.time[60]))
    )
    assert "conflict" not in said()


def test_paths_that_hold_nothing(tmp_path):
    for path, cause in ((tmp_path / "*.csv", "no such file"), (tmp_path, "no exports")):
        with pytest.raises(fo.InputError, match=cause):
            fo.read(path)


def test_damaged_comtrade(tmp_path, said):
    path, _ = exports.comtrade(ELM, tmp_path)
    data = path.with_suffix(".dat")
    data.write_bytes(data.read_bytes()[:-10])
    assert_same(fo.read(data), ELM.isel(time=slice(-1)), atol=2e-5)
    assert "ends after 89 of its 90 samples" in said()
    path.write_text(path.read_text().replace("FLOAT32", "BINARY"))
    with pytest.raises(fo.InputError, match="do not have the size"):
        fo.read(path)
    data.unlink()
    with pytest.raises(fo.InputError, match=r"\.dat file is missing"):
        fo.read(path)


def test_the_parts_of_one_pmus_export_are_one_terminal(tmp_path):
    for name, first in (("ELM_part1", 0), ("ELM 260317_060001", 30), ("ELM (2)", 60)):
        write_rows(tmp_path / f"{name}.csv", one_pmu_table(ELM.isel(time=slice(first, first + 30))))
    assert_same(fo.read(tmp_path, units={"va": "degree", "ia": "degree"}), ELM)


def test_four_rows_with_the_time_column_last(tmp_path):
    rows = [line.split(",") for line in exports.jsis(ELM, tmp_path)[0].read_text().splitlines()]
    assert_same(fo.read(write_rows(tmp_path / "moved.csv", [row[::-1] for row in rows])), ELM)
