"""A feed's layout is decided once."""

import pickle
import re

import numpy as np
import pytest

import fo_pipeline as fo
from fo_pipeline.archive.objects import Objects
from fo_pipeline.archive.own.manifest import Manifest
from fo_pipeline.channels.feed import Terminal
from fo_pipeline.channels.frame_clock import FrameClock
from fo_pipeline.channels.keeping.kept import KeptLayouts
from fo_pipeline.channels.layout import ruling
from fo_pipeline.channels.mapping import Mapping
from fo_pipeline.pipeline.intake.kept_layout import LAYOUTS_KEY, LayoutFile
from fo_pipeline.readers.exports import parse_all
from fo_pipeline.readers.spool import Spool
from tests.support.exports import channels, comtrade, sample, stamps, table, write_rows
from tests.support.feeds import numbered_minute

LINES = ["ACME_ELM:8", "ACME_ELM:12"]


def read(path, kept, **rules):
    """The sites by terminal, the warnings, and what was decided."""
    with Spool() as spool:
        (parsed,) = parse_all(path, Mapping(timezone="UTC", **rules).keeping(kept), spool)
        sites = {terminal.name: terminal.site for terminal in parsed.feed.terminals}
        return sites, " ".join(parsed.notes.warnings), parsed.understanding.decided


def test_a_later_export_is_not_decided_again(tmp_path, monkeypatch):
    first, *_ = read(numbered_minute(tmp_path, 0)[0], kept := KeptLayouts())
    monkeypatch.delattr(ruling, "decide")
    assert read(numbered_minute(tmp_path, 1, dead=[0, 1])[0], kept) == (first, "", None)
    assert list(first) == LINES


def test_values_that_disagree_later_rename_nothing_and_are_told(tmp_path):
    read(numbered_minute(tmp_path, 0)[0], kept := KeptLayouts())
    path, _ = numbered_minute(tmp_path, 1, shift={2: 90})
    sites, warnings, _ = read(path, kept)
    assert list(sites) == LINES
    assert "'ACME_ELM-PA2:VH' are read as in the feed's earlier exports" in warnings
    assert read(path, kept, channels={"ACME_ELM-PA2:VH": {"variable": "ignore"}})[1] == ""


def test_a_line_that_is_added_joins_the_bus_under_its_old_names(tmp_path):
    for minute, lines in enumerate((1, 2, 2)):
        _, bus = numbered_minute(tmp_path, minute, lines=lines)
    recording = fo.read(tmp_path)
    assert recording.terminal.values.tolist() == LINES
    assert recording.vm.count("time").values.tolist() == [270, 180]
    np.testing.assert_allclose(recording.vm.sel(time=bus.time), np.tile(bus.vm, (2, 1)), rtol=1e-6)


def test_a_bus_that_splits_stays_one_site(tmp_path):
    def minute(number, apart):
        one = sample(["ELM_L1"], start=f"2026-03-17T06:0{number}:00")
        other = one.assign(va=(one.va + apart + 180) % 360 - 180).assign_coords(terminal=["ELM_L2"])
        columns = channels(one, "{} {}".format) | channels(other, "{} {}".format)
        return write_rows(tmp_path / f"{number}.csv", table(stamps(one), columns))

    kept = KeptLayouts()
    assert read(minute(0, 0), kept)[0] == {"ELM_L1": "ELM", "ELM_L2": "ELM"}
    sites, warnings, _ = read(split := minute(1, 8), kept)
    assert set(sites.values()) == {"ELM"}
    assert "as when a bus is split" in warnings
    assert read(split, KeptLayouts())[0] == {"ELM_L1": "ELM_L1", "ELM_L2": "ELM_L2"}


def test_a_unit_that_was_proved_serves_a_minute_that_proves_nothing(tmp_path):
    elm, kept = sample(["ELM"]), KeptLayouts()
    read(write_rows(tmp_path / "ELM.csv", table(stamps(elm), {"VA": np.deg2rad(elm.va.values[0])})), kept)
    still = write_rows(tmp_path / "ELM.csv", table(stamps(elm), {"VA": elm.im.values[0] / 1000}))
    assert read(still, kept)[0] == {"ELM": "ELM"}
    with pytest.raises(fo.InputError, match="--unit va="):
        read(still, KeptLayouts())


def test_pmus_that_share_column_names_keep_layouts_of_their_own(tmp_path):
    both = sample()
    for row, bus in enumerate(("North", "South")):
        columns = {f"{bus} VM (kV)": both.vm.values[row], "Frequency": both.freq.values[row], "Status": [0] * 90}
        write_rows(tmp_path / f"export_2026031{row}.csv", table(stamps(both), columns))
    np.testing.assert_allclose(fo.read(tmp_path).freq, both.freq, rtol=1e-6)


def test_what_two_workers_decide_differently_is_kept_once(tmp_path):
    kept = KeptLayouts()
    paths = numbered_minute(tmp_path, 0)[0], numbered_minute(tmp_path, 1, shift=dict.fromkeys((1, 2, 3), 120))[0]
    first, second = (read(path, pickle.loads(pickle.dumps(kept)))[2] for path in paths)
    second.readings["ACME_ELM-PM1:V"] = second.readings["ACME_ELM-PM8:I"]
    assert (kept.keep(first), kept.keep(first), kept.keep(second)) == (True, True, False)
    assert kept.feeds == [first]


def archive_with(*terminals):
    manifest = Manifest.new(FrameClock(30.0), 0, len(terminals))
    manifest.terminals.extend(terminals)
    return manifest


def test_layouts_are_stored_with_the_archive(tmp_path, said):
    objects, manifest = Objects(tmp_path / "archive"), archive_with(Terminal(LINES[0], "ACME_ELM"))
    new = LayoutFile(objects, None)
    read(numbered_minute(tmp_path, 0)[0], new.kept)
    new.save()
    again = LayoutFile(objects, manifest).kept
    assert (again.feeds, again.inherited) == (new.kept.feeds, {})
    objects.put(LAYOUTS_KEY, b'{"feeds": [')
    assert LayoutFile(objects, manifest).kept == KeptLayouts(inherited={LINES[0]: "ACME_ELM"})
    assert "is damaged" in said()


def test_inherited_terminals_that_a_feed_no_longer_gives_are_told_until_a_mapping_settles_it(tmp_path):
    inherited = dict.fromkeys(("ACME_ELM:5", "ACME_ELM:8", "ACME_OAK:5"), "ACME_ELM")
    kept = KeptLayouts(inherited=inherited)
    for minute in range(2):
        path, _ = numbered_minute(tmp_path, minute)
        assert "has this feed as 'ACME_ELM:5', but it reads as 'ACME_ELM:12'" in read(path, kept)[1]
    assert read(path, kept, channels={"ACME_ELM-PM12:I": {"terminal": "ACME_ELM:5"}})[1] == ""
    assert read(path, KeptLayouts(inherited=dict.fromkeys((*LINES, "ACME_OAK:5"), "ACME_ELM")))[1] == ""


def test_an_inherited_terminal_keeps_its_site_until_a_mapping_moves_it(tmp_path):
    path, kept = numbered_minute(tmp_path, 0, lines=1)[0], KeptLayouts(inherited={LINES[0]: LINES[0]})
    sites, warnings, _ = read(path, kept)
    assert (sites, "stay sites of their own" in warnings) == ({LINES[0]: LINES[0]}, True)
    assert read(path, kept, terminals={LINES[0]: {"site": "Elm"}})[:2] == ({LINES[0]: "Elm"}, "")


def test_a_line_s_name_in_several_pmus_files_is_told_apart_unless_the_archive_has_it(tmp_path):
    both = sample()
    for row, pmu in enumerate(both.terminal.values):
        columns = {"VM (kV)": both.vm.values[row], "Line 1 IM (A)": both.im.values[row]}
        path = write_rows(tmp_path / f"{pmu}.csv", table(stamps(both), columns))
    assert fo.read(tmp_path).terminal.values.tolist() == ["ELM:Line 1", "OAK:Line 1"]
    assert read(path, KeptLayouts(inherited={"Line 1": "OAK"}))[:2] == ({"Line 1": "OAK"}, "")


def test_a_pmu_that_is_dead_at_first_is_decided_once_it_is_live(tmp_path):
    kept = KeptLayouts()
    sites, warnings, _ = read(numbered_minute(tmp_path, 0, dead=[-1, 0, 1])[0], kept)
    assert (list(sites), "they are dead" in warnings) == (["ACME_ELM"], True)
    assert set(read(numbered_minute(tmp_path, 1)[0], kept)[0]) == set(LINES)


def test_feeds_whose_columns_differ_only_in_what_the_file_states_are_not_confused(tmp_path):
    both = sample()
    for row, pmu in enumerate(both.terminal.values):
        header, *rows = table(
            stamps(both), {"Channel 1": both.vm.values[row] * 1000, "Channel 2": both.freq.values[row]}
        )
        write_rows(tmp_path / f"export_2026031{row}.csv", [header, ["", f"{pmu} V Mag", f"{pmu} Frequency"], *rows])
        (folder := tmp_path / "records" / str(row)).mkdir(parents=True)
        path, _ = comtrade(sample([f"{pmu}1", f"{pmu}2"]), folder)
        path.write_text(re.sub(r"(\w+):(\w+),(Pm|Pa|F),", r"\2,\3,\1", path.read_text()))
    assert fo.read(tmp_path / "*.csv").site.values.tolist() == ["ELM", "OAK"]
    assert fo.read(tmp_path / "records").site.values.tolist() == ["ELM1", "ELM2", "OAK1", "OAK2"]
