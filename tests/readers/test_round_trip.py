"""A recording written in each format reads back the same."""

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import fo_pipeline as fo
from fo_pipeline.readers import write_csv
from tests.support import exports
from tests.support.exports import assert_same, sample

recordings = st.builds(
    sample,
    terminals=st.lists(st.sampled_from(["ELM", "OAK", "Pine2", "BIG_ASH"]), min_size=1, max_size=3, unique=True),
    frames=st.integers(40, 150),
    rate=st.sampled_from([10, 25, 30, 50, 60, 120, 240]),
    start=st.sampled_from(["2026-03-17T06:00:00", "2019-03-30T23:59:59"]),
    seed=st.integers(0, 1000),
    nominal=st.sampled_from([50, 60]),
    gaps=st.booleans(),
)


@pytest.mark.parametrize("write", exports.WRITERS)
@settings(max_examples=8)
@given(recording=recordings)
def test_each_layout_reads_back_the_same(write, recording, tmp_path_factory):
    path, options = write(recording, tmp_path_factory.mktemp("export"))
    assert_same(fo.read(path, **options), recording)


@pytest.mark.parametrize("kind", ["ASCII", "BINARY", "BINARY32", "FLOAT32"])
@settings(max_examples=8)
@given(recording=recordings, single_file=st.booleans(), stamped=st.booleans())
def test_comtrade_reads_back_the_same(kind, recording, single_file, stamped, tmp_path_factory):
    path, _ = exports.comtrade(recording, tmp_path_factory.mktemp("export"), kind, single_file, stamped)
    assert_same(fo.read(path), recording, atol=0.006 if kind == "BINARY" else 2e-5)


@settings(max_examples=8)
@given(recording=recordings)
def test_the_contest_folder_reads_back_the_same(recording, tmp_path_factory):
    numbers = [str(4001 + row) for row in range(recording.sizes["terminal"])]
    vm, va, im, ia = (recording[name].values for name in ("vm", "va", "im", "ia"))
    buses = list(zip([f"{bus}|BIG ASH  230." for bus in numbers], vm, va, strict=True))
    lines = list(zip([f"{bus}|BIG ASH  230.|7|FAR  230.|1 " for bus in numbers], im, ia, strict=True))
    seconds = (recording.time.values - recording.time.values[0]) / np.timedelta64(1, "s")
    read = fo.read(
        exports.contest(tmp_path_factory.mktemp("case"), buses, lines, seconds), start=recording.time.values[0]
    )
    expected = recording.drop_vars("freq").assign_coords(site=("terminal", numbers))
    assert_same(read, expected.assign(vm=expected.vm.assign_attrs(units="pu"), im=expected.im.assign_attrs(units="pu")))


@settings(max_examples=15)
@given(recording=recordings, label=st.text(min_size=1, max_size=12))
def test_our_own_csv_keeps_every_label(recording, label, tmp_path_factory):
    names = [f"={label}{row}" for row in range(recording.sizes["terminal"])]
    labels = {"terminal": names, "site": ("terminal", [label] * len(names)), "toward": ("terminal", names[::-1])}
    recording = recording.assign_coords(labels).astype(np.float32)
    write_csv(recording, path := tmp_path_factory.mktemp("export") / "window.csv")
    xr.testing.assert_equal(fo.read(path), recording)
    assert ",=" not in path.read_text().partition("\n")[0]
