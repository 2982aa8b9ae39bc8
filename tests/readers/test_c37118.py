"""Raw IEEE C37.118 frames, and PDAT files."""

import gzip

import numpy as np
import pytest

import fo_pipeline as fo
from fo_pipeline.readers.formats.c37118 import frames as finding
from tests.support.exports import assert_same, everything, sample
from tests.support.frames import AMPERES, FLOATS, VOLTS, cfg_2, cfg_3, data, frame, pdat, resealed

BOTH = sample()
FRAMES = data(BOTH)
ELM, OAK = (BOTH.isel(terminal=[row]) for row in range(2))


@pytest.fixture
def read(tmp_path):
    def read(*parts, name="capture.bin"):
        (tmp_path / name).write_bytes(b"".join(parts))
        return fo.read(tmp_path / name)

    return read


def assert_floats(found, expected):
    assert_same(found, expected, atol=5e-5)


def without(recording, frames):
    return recording.where(~recording.time.isin(recording.time[frames]))


@pytest.mark.parametrize("configuration", [cfg_2, cfg_3])
@pytest.mark.parametrize("form", [0, 1, 2, 3, 4, 9, 14, 15])
def test_each_format_reads_back_to_its_precision(read, configuration, form):
    recording = sample(gaps=True)
    found = read(configuration(recording, form), *data(recording, form, status=0x0800))
    steps = {"vm": VOLTS / 1000, "im": AMPERES, "va": 0.003, "ia": 0.003, "freq": 0.0006}
    for name, step in steps.items():
        is_float = form & (8 if name == "freq" else 2)
        assert_same(found, recording[[name]], atol=5e-5 if is_float else step)
    assert (found.stat == 0x0800).all()


def test_an_integer_magnitude_has_no_sign(read):
    high = ELM.assign(vm=(ELM.vm * 2).assign_attrs(units="kV"))
    assert_same(read(cfg_2(high, 1), *data(high, 1)), high[["vm"]], atol=VOLTS / 1000)


def test_a_cfg_3_in_fragments_gives_long_names_and_shifts_the_angles(read):
    named = ELM.assign_coords(terminal=["Mühlbach 380 kV north"])
    found = read(cfg_3(named, fragments=3, shift=np.deg2rad(30)), cfg_2(ELM), *data(ELM))
    assert found.terminal.item() == "Mühlbach 380 kV north:Line"
    np.testing.assert_allclose(found.va, ELM.va - 30, atol=5e-5)


def test_a_cfg_3_says_which_phasor_is_no_positive_sequence(read):
    assert set(read(cfg_3(ELM, types=(1, 10)), *data(ELM))) == {"vm", "va", "freq", "stat"}


def test_a_change_of_configuration_adds_a_pmu(read):
    early, late = ELM.isel(time=slice(50)), BOTH.isel(time=slice(50, None))
    found = read(cfg_2(early, 14), *data(early, 14), cfg_2(late), *data(late))
    assert_floats(found, BOTH.where((BOTH.terminal == "ELM") | (BOTH.time >= BOTH.time[50])))


def test_a_change_of_configuration_that_keeps_the_size_of_a_frame(read):
    assert_floats(read(cfg_2(BOTH, 14), *data(BOTH, 14)[:50], cfg_2(BOTH), *FRAMES[50:]), BOTH)


def test_two_streams_in_one_capture_among_commands(read):
    pairs = zip(data(ELM, stream=1), data(OAK, 14, stream=2), strict=True)
    mixed = (part for pair in pairs for part in (*pair, frame(4, b"\0\2")))
    assert_floats(read(cfg_2(ELM, stream=1), cfg_2(OAK, 14, stream=2), *mixed), BOTH)


def test_a_capture_that_begins_in_a_frame_and_before_its_configuration(read):
    assert_floats(read(FRAMES[0][9:], *FRAMES[:40], cfg_2(BOTH), *FRAMES[40:]), BOTH)


@pytest.mark.parametrize("block_bytes", [finding.BLOCK_BYTES, 101])
def test_damage_costs_only_the_frames_that_it_touches(read, said, monkeypatch, block_bytes):
    monkeypatch.setattr(finding, "BLOCK_BYTES", block_bytes)
    frames = list(FRAMES)
    frames[10] = frames[10][:20] + b"\xff" + frames[10][21:]
    frames[30] = frames[30][:2] + b"\x09" + frames[30][3:]  # a size that would swallow many frames
    frames[50] = frames[50][:25]
    assert_floats(read(cfg_2(BOTH), *frames, b"\xaa\x02\x00"), without(BOTH, [10, 30, 50]))
    assert f"{2 * len(FRAMES[0]) + 28} bytes skipped" in said()


def test_frames_of_another_size_or_with_an_impossible_time_are_set_aside(read, said):
    configuration = cfg_2(ELM)
    configuration = resealed(configuration[:14] + (2**24 - 2).to_bytes(4) + configuration[18:])
    frames = data(ELM)
    frames[5], frames[9] = FRAMES[5], resealed(frames[9][:11] + b"\xff\xff\xff" + frames[9][14:])
    assert_floats(read(configuration, *frames), without(ELM, [5, 9]))
    assert "1 frame set aside, as their size" in said()
    assert "1 frame set aside, as their fraction" in said()


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("a.bin", b"".join(FRAMES), "90 frames set aside, as no configuration.*CFG-2"),
        ("a.bin", cfg_2(BOTH), "no data frame"),
        ("a.bin", cfg_2(BOTH) + b"\xaa\x01\xff\xff" * 50_000, "bad checksums"),
        ("a.pdat", pdat(cfg_2(BOTH), FRAMES)[:300], "not valid PDAT"),
        ("a.pdat", pdat(cfg_2(BOTH).replace(b"OAK", b"OAT"), FRAMES), "bad checksum"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_cannot_be_read_is_refused_with_its_cause(read, name, content, cause):
    with pytest.raises(fo.InputError, match=cause):
        read(content, name=name)


@pytest.mark.parametrize("empty_sections", [False, True])
@pytest.mark.parametrize("flags", [2, 3, 6, 15])
def test_a_tree_of_pdat_files(tmp_path, flags, empty_sections):
    (day := tmp_path / "2026" / "260317").mkdir(parents=True)
    configuration = cfg_2(BOTH, FLOATS)
    (day / "WEST_20260317_060000.pdat").write_bytes(pdat(configuration, FRAMES[:60], flags, empty_sections))
    (day / "WEST_20260317_060002.pdat.gz").write_bytes(
        gzip.compress(pdat(configuration, FRAMES[60:], flags, empty_sections))
    )
    assert_floats(fo.read(tmp_path), BOTH)


def test_a_folder_gives_its_captures_and_not_its_other_binaries(tmp_path):
    (tmp_path / "firmware.bin").write_bytes(bytes(range(256)))
    (tmp_path / "elm.bin").write_bytes(cfg_2(ELM) + b"".join(data(ELM)))
    (tmp_path / "oak.cfg").write_bytes(cfg_2(OAK))
    (tmp_path / "oak.dat").write_bytes(b"".join(data(OAK)))
    assert_floats(fo.read(tmp_path), BOTH)


def test_text_full_of_sync_words_is_still_text(read):
    rows = (f'{frame / 30:.3f},"\u4e2a","\u4e2a",{60 + frame % 7 / 1000}\n' for frame in range(5000))
    assert read("".join(["Time,A,B,Freq\n", *rows]).encode(), name="ELM.csv").freq.count() == 5000


@pytest.mark.parametrize("files", [1, 2])
@pytest.mark.parametrize(
    ("streams", "numbers", "sites"),
    [((1, 2), (1, 2), ["ELM 1", "ELM 2"]), ((3, 4), (1, 1), ["ELM 1 stream 3", "ELM 1 stream 4"])],
)
def test_two_pmus_with_one_station_name_stay_apart(tmp_path, said, files, streams, numbers, sites):
    (folder := tmp_path / "in").mkdir()
    for place, (one, stream, number) in enumerate(zip((ELM, OAK), streams, numbers, strict=True)):
        with (folder / f"pmu{place % files}.bin").open("ab") as file:
            file.write(cfg_2(ELM, stream=stream, first_number=number) + b"".join(data(one, stream=stream)))
    fo.ingest(folder, tmp_path / "pmu.zarr")
    for found in (fo.read(folder), everything(tmp_path / "pmu.zarr")):
        assert_floats(found, BOTH.assign_coords(site=("terminal", sites)))
    assert "several PMUs are called 'ELM'" in said()


def test_a_pmu_is_one_when_it_is_renumbered_or_comes_through_a_concentrator_too(read):
    assert_floats(read(cfg_2(ELM), *data(ELM)[:40], cfg_2(ELM, first_number=5), *data(ELM)[40:]), ELM)
    assert_floats(read(cfg_2(ELM, stream=1), *data(ELM, stream=1), cfg_2(BOTH), *FRAMES), BOTH)


@pytest.mark.parametrize(
    ("rate", "count_of", "is_flagged"), [(30, 2, True), (30, 2, False), (30, 1, True), (1, 2, True)]
)
def test_a_leap_second_does_not_displace_a_true_one(read, said, rate, count_of, is_flagged):
    """It is counted as the midnight after it, or as the second before it."""
    true = sample(["ELM"], frames=6 * rate, rate=rate, start="2016-12-31T23:59:58")
    leap = true.isel(time=slice(count_of * rate, (count_of + 1) * rate))
    before, after = data(true)[: 2 * rate], data(true)[2 * rate :]
    flagged = [(0x10, one) for one in (*before, *data(leap.assign(vm=leap.vm + 9)))] + [(0x20, one) for one in after]
    frames = [resealed(one[:10] + bytes([bits * is_flagged]) + one[11:]) for bits, one in flagged]
    assert_floats(read(cfg_2(true), *frames), true)
    assert "in a leap second set aside" in said()


def test_the_third_party_capture(shared):
    found = fo.read(shared / "recordings/c37118_stream.bin")
    assert sorted(set(found.site.values)) == ["PMU1", "PMU2", "PMU3", "PMU4"]
    assert found.time[0] == np.datetime64("2008-08-01T16:10:02.140")
    assert (np.diff(found.time) == np.timedelta64(20, "ms")).all()
    first, others = found.sel(terminal="PMU1"), found.drop_sel(terminal="PMU1")
    assert (first.vm.count(), first.vm.isnull().sum()) == (1342, 177)
    # The positive sequence of its three phases, of which the first is 100.0616 V at -1.570317 rad.
    assert (first.vm[0], np.deg2rad(first.va[0])) == pytest.approx((0.1000098, -1.570189), rel=1e-6)
    assert (others.vm.count(), others.stat.max()) == (0, 0)  # numbered phasors of zeros are left out until live
    assert (others.freq.min(), others.freq.max()) == pytest.approx((65.536, 65.536))
