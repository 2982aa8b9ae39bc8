"""Ordinary tables are read, or refused with a remedy that works."""

import numpy as np
import pandas as pd
import pytest

import fo_pipeline as fo
from fo_pipeline.channels.mapping import Mapping
from fo_pipeline.pipeline.intake.inventory import take_inventory
from tests.support.exports import assert_same, one_pmu_table, sample, stamps, write_rows

ELM = sample(["ELM"])
(_, *NAMES), *ROWS = one_pmu_table(ELM)
START = {"start": "2026-03-17T06:00Z"}
UNIX_NS, SECONDS = ELM.time.values.view("i8"), np.arange(90) / 30


def beside(name, cells):
    """The channels, after a first column."""
    return [[name, *NAMES], *([cell, *row[1:]] for cell, row in zip(cells, ROWS, strict=True))]


@pytest.mark.parametrize(
    ("name", "times", "options"),
    [("", UNIX_NS, {}), ("Czas", UNIX_NS / 1e9, {}), ("", SECONDS, START), ("Aika (s)", SECONDS, START)],
)
def test_a_time_column_is_known_by_its_values(read_rows, name, times, options):
    assert_same(read_rows(beside(name, times), **options), ELM)


@pytest.mark.parametrize("name", ["Czas", ""])
def test_stamps_under_an_unknown_name_in_the_last_column_and_a_row_of_units(read_rows, name):
    header, *rows = ([*row[1:], row[0]] for row in beside(name, stamps(ELM)))
    assert_same(read_rows([header, ["V", "-", "Hz", "A", "-", "-"], *rows]), ELM)


@pytest.mark.parametrize("first", [0, 1], ids=["numbered", "bare"])
def test_rows_with_no_time_are_counted_at_the_given_rate(read_rows, said, first):
    rows = [row[first:] for row in beside("", range(90))]
    with pytest.raises(fo.InputError, match=r"no time column.*--rate and --start"):
        read_rows(rows)
    assert_same(read_rows(rows, rate=30, **START), ELM)
    assert "an absent row shifts" in said()


def test_blank_and_broken_rows_keep_their_place_in_the_count(read_rows):
    rows = [NAMES, *(row[1:] for row in ROWS), [""] * 5]
    rows[41], rows[51] = [""] * 5, rows[51][:2]
    assert_same(read_rows(rows, rate=30, **START), ELM.where(~ELM.time.isin(ELM.time[[40, 50]])))


def test_a_title_that_names_a_time_is_no_header(read_rows):
    assert_same(read_rows([["SOC", "first"], ["Rate", "thirty"], *beside("Czas", UNIX_NS / 1e9)]), ELM)


def test_a_rate_does_not_override_a_column_that_may_be_the_time(read_rows):
    with pytest.raises(fo.InputError, match=r"'Aika' rises as times do.*time_column"):
        read_rows(beside("Aika", SECONDS), rate=10)


def written_mapping(path):
    with pytest.raises(fo.InputError):
        take_inventory([str(path)], Mapping(), mapping := path.with_suffix(".toml"))
    return mapping


def test_a_table_with_no_known_time_yields_a_mapping_that_names_it(tmp_path):
    mapping = written_mapping(path := write_rows(tmp_path / "ELM.csv", beside("Aika", SECONDS)))
    mapping.write_text(mapping.read_text().replace("# time_column", "time_column"))
    assert_same(fo.read(path, mapping=mapping, **START), ELM)
    mapping.write_text('time_column = "Aiak"')
    with pytest.raises(fo.InputError, match=r"no column 'Aiak'.*one of 'Aika'"):
        fo.read(path, mapping=mapping)


def test_a_table_with_no_header_yields_a_mapping_that_numbers_its_columns(tmp_path):
    mapping = written_mapping(path := write_rows(tmp_path / "ELM.csv", ROWS))
    entry = '# [channels."column 4"]\n# variable = ""\n# terminal = "{file}"'
    edited = entry.replace("# ", "").replace('""', '"freq"')
    mapping.write_text(mapping.read_text().replace("# time_column", "time_column").replace(entry, edited))
    assert_same(fo.read(path, mapping=mapping), ELM[["freq"]])


def test_a_column_that_is_no_number_can_be_ignored_as_the_remedy_says(read_rows, tmp_path):
    rows = [[*row, "1 of 3" if place else "Status"] for place, row in enumerate(one_pmu_table(ELM))]
    with pytest.raises(fo.InputError, match='variable = "ignore"'):
        read_rows(rows)
    (mapping := tmp_path / "m.toml").write_text('channels.Status.variable = "ignore"')
    assert_same(read_rows(rows, mapping=mapping), ELM)


@pytest.mark.parametrize("spelling", ["{:02X} {:02X}", "{:02x}{:02x}h", "{:02X}{:02X}"])
def test_a_status_word_as_two_bytes(read_rows, spelling):
    words = np.where(np.arange(90) % 7, 0x1800, 0xA0C0)
    cells = ["Status", *(spelling.format(*divmod(word, 256)) for word in words)]
    rows = [[*row, cell] for row, cell in zip(one_pmu_table(ELM), cells, strict=True)]
    np.testing.assert_array_equal(read_rows(rows).stat.values[0], words)


def test_names_with_spaces_over_columns_of_fixed_width(tmp_path):
    rows = [["Time", "V Mag", "V Angle", "Freq", "I Mag", "I Angle"], *beside("", SECONDS.round(4))[1:]]
    (path := tmp_path / "ELM.txt").write_text("".join("".join(f"{cell:>16}" for cell in row) + "\n" for row in rows))
    assert_same(fo.read(path, **START), ELM)


@pytest.mark.parametrize("first", [3e5, 1.7e9])
def test_float32_times_that_cannot_hold_the_frames_are_refused_until_rows_are_counted(tmp_path, first):
    frame = pd.DataFrame(beside("", SECONDS + first)[1:], columns=["time", *NAMES]).astype({"time": "float32"})
    frame.to_parquet(path := tmp_path / "ELM.parquet")
    with pytest.raises(fo.InputError, match=r'float32.*time_column = ""'):
        fo.read(path)
    (mapping := tmp_path / "m.toml").write_text('time_column = ""')
    assert_same(fo.read(path, mapping=mapping, rate=30, **START), ELM)
