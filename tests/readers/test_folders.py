"""Every file in a folder, a zip file or an inbox is read, or listed with its reason."""

import gzip
import io
import json
import tarfile
import zipfile

import numpy as np
import pandas as pd
import pytest

import fo_pipeline as fo
from fo_pipeline.archive import write_recording
from fo_pipeline.readers.exports import Export, exports_among, grouped
from fo_pipeline.readers.files import PassedOver, listing, stored_files
from tests.support import exports
from tests.support.command import fo_pipeline
from tests.support.exports import assert_same, channels, everything, one_pmu_table, sample, stamps, table, write_rows
from tests.support.frames import cfg_2, data, pdat

BOTH = sample()
ELM, OAK = (BOTH.isel(terminal=[row]) for row in range(2))


def text_of(rows):
    return "".join(",".join(map(str, row)) + "\n" for row in rows).encode()


def zip_of(files):
    with zipfile.ZipFile(content := io.BytesIO(), "w") as archive:
        for name, member in files.items():
            archive.writestr(name, member)
    return content.getvalue()


def folder_of(folder, files):
    for name, content in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content)
    return folder


ELM_CSV, OAK_CSV = (text_of(one_pmu_table(one)) for one in (ELM, OAK))
CLUTTER = {
    "README.md": (b"# Exports\n\nMade on 2026-03-17, at 06:00.\n", "no table"),
    "notes.txt": (b"Time and frequency\n06:00 was 60.2\nCall Pat about line 2\nShe has the key\n", "no table"),
    "export.log": (b"2026-03-17 06:00:00 INFO begun\n2026-03-17 06:00:03 INFO done\n", "no table"),
    "events.log": (b"Time,Level\n2026-03-17 06:00:00,INFO\n2026-03-17 06:00:03,INFO\n", "no table"),
    "link.log": (b"Time,Dropped\n2026-03-17 06:00:00,0\n2026-03-17 06:01:00,3\n", "name nothing"),
    "OAK.csv.bak": (OAK_CSV, "a backup"),
    "logger.cfg": (b"[main]\nport = 4712\n", "no table"),
    "stations.csv": (b"Our PMUs\n\nName,Latitude,Longitude\nELM,45.1,-122.3\nOAK,45.7,-121.9\n", "a list"),
    "plot.png": (b"\x89PNG\r\n\x1a\n" + bytes(range(256)) * 9, "not a format"),
    "report.docx": (zip_of({"[Content_Types].xml": "<Types/>"}), "cannot be read as a spreadsheet"),
    "empty": (b"", "it is empty"),
    "OAK.csv.part": (OAK_CSV, "unfinished"),
    "OAK.TMP": (OAK_CSV, "unfinished"),
    "_temporary/0/OAK.csv": (OAK_CSV, "unfinished"),
    ".OAK.csv.x3Fq9a": (OAK_CSV, "hidden"),
    "_SUCCESS": (b"", "bookkeeping"),
}


@pytest.mark.parametrize("is_zipped", [False, True])
def test_what_is_no_export_is_listed_with_its_reason(tmp_path, said, monkeypatch, is_zipped):
    monkeypatch.chdir(tmp_path)
    files = {"ELM.csv": ELM_CSV} | {name: content for name, (content, _) in CLUTTER.items()}
    folder_of(tmp_path / "in", {"all.zip": zip_of(files)} if is_zipped else files)
    assert_same(fo.read("in"), ELM)
    for name, (_, reason) in CLUTTER.items():
        assert any(f"/{name.partition('/')[0]}'" in line and reason in line for line in said().splitlines()), name


def test_the_commands_list_it_and_do_not_fail_for_it(tmp_path):
    folder = folder_of(tmp_path / "in", {"ELM.csv": ELM_CSV, "OAK.csv.part": OAK_CSV})
    write_recording(folder / "old.zarr", OAK)
    done = fo_pipeline("ingest", folder, "--archive", tmp_path / "pmu.zarr")
    assert "Ingested 1 of 1 export" in done.stdout
    warnings = " ".join(json.loads(fo_pipeline("inspect", folder, "--format", "json").stdout)["warnings"])
    for shown in (done.stderr, warnings):
        assert all(text in shown for text in ("OAK.csv.part", "unfinished", "old.zarr"))
    assert_same(everything(tmp_path / "pmu.zarr"), ELM)


def test_each_of_many_is_listed(tmp_path, said):
    fo.read(folder_of(tmp_path, {"ELM.csv": ELM_CSV} | {f"{number}.tmp": b"" for number in range(45)}))
    assert all(f"/{number}.tmp'" in said() for number in range(45))


def test_a_folder_with_only_an_unfinished_upload_says_so_and_the_file_is_read_when_named(tmp_path):
    folder_of(tmp_path, {"ELM.part": ELM_CSV})
    with pytest.raises(fo.InputError, match=r"no exports.*ELM\.part.*unfinished upload.*name a file"):
        fo.read(tmp_path)
    assert_same(fo.read(tmp_path / "ELM.part"), ELM)


def parquet_of(rows):
    return pd.DataFrame(rows[1:], columns=rows[0]).to_parquet()


CONTENTS = {
    "text": lambda _: OAK_CSV,
    "gzip": lambda _: gzip.compress(OAK_CSV),
    "zip": lambda _: zip_of({"OAK": OAK_CSV}),
    "zip in a zip": lambda _: zip_of({"day.zip": zip_of({"OAK.csv": OAK_CSV})}),
    "Parquet": lambda _: parquet_of(one_pmu_table(OAK)),
    "frames": lambda _: cfg_2(OAK) + b"".join(data(OAK)),
    "frames from mid-frame": lambda _: data(OAK)[0][9:] + cfg_2(OAK) + b"".join(data(OAK)),
    "PDAT": lambda _: pdat(cfg_2(OAK), data(OAK)),
    "xlsx": lambda folder: exports.xlsx(OAK, folder)[0].read_bytes(),
    "CFF": lambda folder: exports.comtrade(OAK, folder, single_file=True)[0].read_bytes(),
}


@pytest.mark.parametrize("name", ["OAK", "OAK.Export", "OAK.csv", "OAK.dat"])
@pytest.mark.parametrize("kind", CONTENTS)
def test_content_decides_the_format(tmp_path, said, kind, name):
    folder = folder_of(tmp_path / "in", {"ELM.csv": ELM_CSV, name: CONTENTS[kind](tmp_path)})
    assert_same(fo.read(folder), BOTH, atol=5e-5)
    assert "passed over" not in said()


def test_a_file_that_was_meant_as_an_export_is_refused_and_not_passed_over(tmp_path):
    for name in ("OAK.csv", "OAK.txt"):
        folder = folder_of(tmp_path / name[-3:], {"ELM.csv": ELM_CSV, name: OAK_CSV.partition(b"\n")[2]})
        with pytest.raises(fo.InputError, match=f"{name}: no header"):
            fo.read(folder)


def test_a_tar_file_is_read_once_unpacked(tmp_path):
    folder_of(tmp_path / "in", {"ELM.csv": ELM_CSV})
    with tarfile.open(tmp_path / "all.tar.gz", "w:gz") as archive:
        archive.add(tmp_path / "in", "out")
    with pytest.raises(fo.InputError, match="Unpack it"):
        fo.read(tmp_path / "all.tar.gz")
    with tarfile.open(tmp_path / "all.tar.gz") as archive:
        folder_of(tmp_path, {"out/ELM.csv": archive.extractfile("out/ELM.csv").read()})
    assert_same(fo.read(tmp_path / "out"), ELM)


@pytest.mark.parametrize("names", [("ELM.dat", "ELM.dat.gz"), ("ELM.csv", "ELM.csv.1.gz")])
def test_files_that_claim_one_place_are_both_read(tmp_path, names):
    first, second = (text_of(one_pmu_table(ELM.isel(time=part))) for part in (slice(50), slice(50, None)))
    folder_of(tmp_path, {names[0]: first, names[1]: gzip.compress(second)})
    assert_same(fo.read(tmp_path, units={"va": "degree", "ia": "degree"}), ELM)


def test_links_that_lead_in_a_circle_end(tmp_path, said):
    folder_of(tmp_path, {"a/ELM.csv": ELM_CSV, "b/OAK.csv": OAK_CSV})
    (tmp_path / "a/to b").symlink_to(tmp_path / "b")
    (tmp_path / "b/to a").symlink_to(tmp_path / "a")
    assert_same(fo.read(tmp_path / "a"), BOTH)
    assert "a link back" in said()


def test_a_recording_with_no_voltage_says_so(read_rows, said):
    read_rows([[row[0], row[3]] for row in one_pmu_table(ELM)])
    assert "no voltage" in said()


WORDS = dict(zip(exports.PHASORS, one_pmu_table(ELM)[0][1:], strict=True))
DOTTED = {"vm": "V1.MAG", "va": "V1.ANG", "freq": "FREQ", "im": "I1.MAG", "ia": "I1.ANG"}
# The file's name, and its column's.
BY_QUANTITY = {
    "in the file's name": lambda pmu, name: (f"{pmu}_{exports.TAGS[name]}_20260317_060000.csv", "Value"),
    "before the PMU": lambda pmu, name: (f"{name}_{pmu}.csv", "value"),
    "in both": lambda pmu, name: (f"{pmu}_{name}.csv", WORDS[name]),
    "as a tag in both": lambda pmu, name: (f"{pmu}.{DOTTED[name]}.csv", f"{pmu}.{DOTTED[name]}"),
    "as a tag in the header": lambda pmu, name: (f"{pmu[0]}{list(WORDS).index(name)}x.csv", f"{pmu}.{DOTTED[name]}"),
    "a folder for each PMU": lambda pmu, name: (f"{pmu}/{WORDS[name]}.csv", "value"),
    "a folder for each quantity": lambda pmu, name: (f"{WORDS[name]}/{pmu}.csv", "value"),
    "partitions": lambda pmu, name: (f"id={pmu}/signal={WORDS[name]}/day=17/part-0.csv", "value"),
    "no header": lambda pmu, name: (f"{pmu}_{WORDS[name]}.txt", None),
}


def by_quantity(recording, way):
    return {
        path: text_of(table(stamps(recording), {column: values})[column is None :])
        for (path, column), values in channels(recording, BY_QUANTITY[way]).items()
    }


@pytest.mark.parametrize("way", BY_QUANTITY)
def test_files_that_each_hold_one_quantity_are_joined(tmp_path, said, way):
    folder = folder_of(tmp_path / "in", by_quantity(BOTH, way))
    assert_same(fo.read(folder), BOTH)
    fo.ingest(folder, tmp_path / "pmu.zarr")
    assert_same(everything(tmp_path / "pmu.zarr"), BOTH)
    assert "no voltage" not in said()


@pytest.mark.parametrize("suffix", ["xlsx", "parquet"])
def test_other_tables_of_one_quantity_are_joined_too(tmp_path, suffix):
    for name, values in channels(ELM, lambda _, name: name).items():
        frame = pd.DataFrame({"Time": stamps(ELM), "Value": values})
        (frame.to_excel if suffix == "xlsx" else frame.to_parquet)(tmp_path / f"ELM_{name}.{suffix}", index=False)
    assert_same(fo.read(tmp_path), ELM)


def test_a_file_for_each_quantity_with_a_column_for_each_pmu(tmp_path):
    values = channels(BOTH, lambda *key: key)
    for name, word in WORDS.items():
        write_rows(tmp_path / f"{word}.csv", table(stamps(BOTH), {pmu: values[pmu, name] for pmu in ("ELM", "OAK")}))
    assert_same(fo.read(tmp_path), BOTH)
    with pytest.raises(fo.InputError, match="no channel is recognised"):
        fo.read(tmp_path / "VoltageMag.csv")


def test_a_file_for_each_phasor_gives_each_line_its_voltage(tmp_path):
    values = channels(ELM, lambda _, name: name)
    for name, kind in (("ELM_voltage", "v"), ("ELM_North_current", "i"), ("ELM_South_current", "i")):
        halves = {"Magnitude": values[f"{kind}m"], "Angle": values[f"{kind}a"]}
        write_rows(tmp_path / f"{name}.csv", table(stamps(ELM), halves))
    quality = ["Good"] * 89 + ["Bad"]
    write_rows(
        tmp_path / "ELM_frequency.csv",
        table(stamps(ELM), {"Value": values["freq"], "Quality": quality, "Note": quality}),
    )
    found = fo.read(tmp_path)
    assert found.site.values.tolist() == ["ELM", "ELM"]
    assert found.freq.count("time").values.tolist() == [89, 89]
    np.testing.assert_allclose(found.vm, ELM.vm.values[[0, 0]], rtol=1e-6)


def test_whole_exports_stay_apart_whatever_their_names_say(tmp_path):
    folder_of(tmp_path, {"PMU_F.csv": ELM_CSV, "PMU_P.csv": OAK_CSV})
    assert_same(fo.read(tmp_path), BOTH.assign_coords(site=("terminal", ["PMU_F", "PMU_P"])))
    for name, one in (("Sub_P", ELM), ("Sub_Q", OAK)):
        folder_of(tmp_path, {f"hertz/{name}.csv": text_of([row[0], row[3]] for row in one_pmu_table(one))})
    assert fo.read(tmp_path / "hertz").site.values.tolist() == ["Sub_P", "Sub_Q"]


@pytest.mark.parametrize("key", ["id", "pmu_name", "unit"])
def test_a_partition_names_its_pmu(tmp_path, key):
    for pmu, one in (("ELM", ELM), ("OAK%20RIDGE", OAK)):
        for part in range(2):
            name = f"part-0000{part}-5be1c2d{part}-aa41-4c7e-9d10-73f0c6e1b9aa.c000.snappy.parquet"
            rows = one_pmu_table(one.isel(time=slice(45 * part, 45 * part + 45)))
            folder_of(tmp_path, {f"{key}={pmu}/date=2026-03-17/hour=6/{name}": parquet_of(rows)})
    assert_same(fo.read(tmp_path), BOTH.assign_coords(site=("terminal", ["ELM", "OAK RIDGE"])))


def test_an_inbox_is_grouped_with_no_file_opened_and_a_late_file_changes_one_group(tmp_path, monkeypatch):
    names = [f"{pmu}_{name}_2026031{day}.csv" for pmu in ("ELM", "OAK") for name in ("vm", "va") for day in (6, 7)]
    folder_of(tmp_path, dict.fromkeys([*names, "notes", "a.csv.part"], b"Some words"))

    def groups():
        found = grouped(stored_files(tmp_path))
        return {frozenset(i.path.name for i in one.items.values()) for one in found if isinstance(one, Export)}

    with monkeypatch.context() as patch:
        patch.setattr(listing, "_open_on_disk", lambda path: pytest.fail(f"{path} was opened"))
        before = groups()
        folder_of(tmp_path, {"ELM_freq_20260317.csv": b""})
        assert groups() - before == {frozenset(f"ELM_{name}_20260317.csv" for name in ("vm", "va", "freq"))}
    assert len(before) == 5
    passed = [one.where for one in exports_among(stored_files(tmp_path)) if isinstance(one, PassedOver)]
    assert passed == [str(tmp_path / "a.csv.part"), str(tmp_path / "notes")]
