import numpy as np
import pandas as pd
import pytest

import fo_pipeline as fo
from fo_pipeline.readers import spool
from fo_pipeline.readers.formats import delimited
from tests.support import exports
from tests.support.exports import assert_same, one_pmu_table, sample, stamps, write_rows


def elm(**options):
    return sample(["ELM"], **options)


def restamped(recording, times):
    header, *rows = one_pmu_table(recording)
    return [header, *([time, *row[1:]] for time, row in zip(times, rows, strict=True))]


def without(recording, frames):
    return recording.where(~recording.time.isin(recording.time[frames]))


@pytest.fixture(params=[delimited.BLOCK_BYTES, 3000], ids=["one block", "many blocks"])
def blocks(request, monkeypatch):
    monkeypatch.setattr(delimited, "BLOCK_BYTES", request.param)
    monkeypatch.setattr(delimited, "BLOCK_ROWS", 1)
    monkeypatch.setattr(spool, "MIN_RECORD_VALUES", 1)


@pytest.mark.parametrize(
    ("rate", "resolution"),
    [(30, "10ms"), (60, "10ms"), (30, "100ms"), (25, "100ms"), (240, "10ms"), (30, "1s"), (50, "1s"), (10, "1s")],
)
def test_stamps_cut_coarser_than_the_frames(read_rows, blocks, rate, resolution):
    recording = elm(frames=8 * rate, rate=rate).isel(time=slice(4, -3))
    times = (pd.DatetimeIndex(recording.time.values) + pd.Timedelta("1ns")).floor(resolution)
    assert_same(read_rows(restamped(recording, times.strftime("%Y-%m-%d %H:%M:%S.%f"))), recording)


def test_a_second_with_rows_absent_cannot_be_counted_and_is_set_aside(read_rows, said):
    recording = elm(frames=240)
    rows = restamped(recording, [stamp[:-4] for stamp in stamps(recording)])
    assert_same(read_rows(rows[:70] + rows[72:]), without(recording, slice(60, 90)))
    assert "28 rows set aside" in said()


def test_jittered_stamps_snap_to_frames(read_rows):
    recording = elm(frames=300)
    jitter = np.random.default_rng(0).integers(-4000, 4000, 300).astype("m8[us]")
    assert_same(read_rows(restamped(recording, recording.time.values + jitter)), recording)


def test_a_bunch_of_late_rows_fills_the_hole_before_it(read_rows):
    recording, times = elm(), stamps(elm())
    times[40:44] = [times[44]] * 4
    assert_same(read_rows(restamped(recording, times)), recording)


def test_rows_that_always_come_in_bunches(read_rows):
    recording = elm(frames=300)
    times = recording.time.values[::3].repeat(3) + np.tile([0, 1, 2], 100).astype("m8[ms]")
    assert_same(read_rows(restamped(recording, times)), recording)


@pytest.mark.parametrize("disorder", ["shuffled", "reversed", "doubled", "twice over"])
def test_rows_in_any_order_and_repeated(read_rows, blocks, disorder):
    header, *rows = one_pmu_table(recording := elm(frames=200))
    rows = {
        "shuffled": [rows[index] for index in np.random.default_rng(1).permutation(200)],
        "reversed": rows[::-1],
        "doubled": [row for row in rows for _ in range(2)],
        "twice over": [*rows, header, *rows],
    }[disorder]
    assert_same(read_rows([header, *rows]), recording)


def test_a_repeated_stamp_with_another_value_keeps_the_first_and_says_so(read_rows, said):
    rows = one_pmu_table(elm())
    assert_same(read_rows([*rows, [rows[5][0], 190_000.0, *rows[5][2:]]]), elm())
    assert "1 value in conflict" in said()


@pytest.mark.parametrize("share", [0.1, 0.55])
def test_absent_rows_are_missing_frames(read_rows, share):
    recording = elm(frames=600)
    lost = np.flatnonzero(np.random.default_rng(2).random(598) < share) + 1
    assert_same(read_rows(one_pmu_table(recording.drop_isel(time=lost))), without(recording, lost))


@pytest.mark.parametrize("stray", ["1970-01-01 00:00:00.000", "2045-11-01 06:00:01.000", "2026-03-19 06:00:00.000"])
@pytest.mark.parametrize("row", [0, 50])
def test_a_stamp_far_off_is_set_aside_and_counted(read_rows, said, stray, row):
    times = stamps(elm())
    times[row] = stray
    expected = without(elm(), [row]) if row else elm().isel(time=slice(1, None))
    assert_same(read_rows(restamped(elm(), times)), expected)
    assert "1 row set aside" in said()


def test_a_leap_second_is_set_aside(read_rows, said):
    recording = elm(start="2016-12-31T23:59:58", frames=120)
    rows = one_pmu_table(recording)
    leap = [[row[0].replace(":59.", ":60."), *row[1:]] for row in rows[31:61]]
    assert_same(read_rows(rows[:61] + leap + rows[61:]), recording)
    assert "30 rows in a leap second" in said()


def local(recording, zone="America/Chicago"):
    times = pd.DatetimeIndex(recording.time.values, tz="UTC").tz_convert(zone)
    return restamped(recording, times.strftime("%Y-%m-%d %H:%M:%S.%f"))


@pytest.mark.parametrize("start", ["2026-03-08T07:59:58", "2026-11-01T06:59:58"], ids=["spring", "autumn"])
def test_daylight_saving_needs_the_zone_and_then_leaves_no_seam(read_rows, blocks, start):
    recording = elm(start=start, frames=120)
    assert_same(read_rows(local(recording), timezone="America/Chicago"), recording)
    with pytest.raises(fo.InputError, match=r"daylight saving.*--timezone"):
        read_rows(local(recording))


@pytest.mark.parametrize("start", ["2026-11-01T05:59:58", "2026-11-01T07:59:58"], ids=["entering", "leaving"])
def test_a_file_that_enters_or_leaves_the_repeated_hour(read_rows, start):
    recording = elm(start=start, frames=120)
    assert_same(read_rows(local(recording), timezone="America/Chicago"), recording)


def test_a_file_wholly_in_the_repeated_hour_needs_an_offset(read_rows):
    recording = elm(start="2026-11-01T07:30:00")
    with pytest.raises(fo.InputError, match="-05:00"):
        read_rows(local(recording), timezone="America/Chicago")
    assert_same(read_rows(local(recording), timezone="-06:00"), recording)


def test_stamps_with_no_zone_are_utc_but_never_silently(read_rows, said):
    read_rows(one_pmu_table(elm()))
    assert "read as UTC; give --timezone" in said()


@pytest.mark.parametrize(
    "pattern",
    ["%Y-%m-%dT%H:%M:%S.%f%z", "%d.%m.%Y %H:%M:%S,%f %z", "%a, %b %d %Y %I:%M:%S.%f %p %z", "%Y%m%dT%H%M%S.%f%z"],
)
def test_stamps_that_carry_an_offset_need_no_option(read_rows, said, pattern):
    times = pd.DatetimeIndex(elm().time.values, tz="UTC").tz_convert("Asia/Kolkata").strftime(pattern)
    assert_same(read_rows(restamped(elm(), times)), elm())
    assert "WARNING" not in said()


def test_a_zone_abbreviation_is_ambiguous(read_rows):
    rows = restamped(elm(), [f"{stamp} CST" for stamp in stamps(elm())])
    with pytest.raises(fo.InputError, match=r"CST.*--timezone"):
        read_rows(rows)
    assert_same(read_rows(rows, timezone="+08:00"), elm(start="2026-03-16T22:00:00"))


def test_day_and_month_are_never_guessed(read_rows):
    recording = elm(start="2026-03-04T06:00:00")
    rows = restamped(recording, stamps(recording, "%d/%m/%Y %H:%M:%S.%f"))
    with pytest.raises(fo.InputError, match=r"'04/03/2026' is ambiguous. Give --date-order"):
        read_rows(rows)
    assert_same(read_rows(rows, date_order="dmy"), recording)
    assert_same(read_rows(rows, "ELM_20260304.csv"), recording)


@pytest.mark.parametrize("pattern", ["%d/%m/%Y", "%m/%d/%Y"])
@pytest.mark.parametrize("day", ["2026-03-04", "2026-03-03"])
def test_midnight_settles_day_and_month(read_rows, blocks, pattern, day):
    recording = elm(start=f"{day}T23:59:55", frames=200)
    assert_same(read_rows(restamped(recording, stamps(recording, f"{pattern} %H:%M:%S.%f"))), recording)


@pytest.mark.parametrize(("unit", "kind"), [("s", float), ("ms", int), ("us", int), ("ns", int)])
def test_unix_times(read_rows, unit, kind):
    counts = (elm().time.values - np.datetime64(0, "s")) / np.timedelta64(1, unit)
    assert_same(read_rows(restamped(elm(), map(kind, counts))), elm())


def test_times_of_day_take_the_date_from_the_name_and_cross_midnight(read_rows):
    recording = elm(start="2026-03-17T23:59:59")
    assert_same(read_rows(restamped(recording, stamps(recording, "%H:%M:%S.%f")), "ELM_2026-03-17.csv"), recording)


def test_a_file_with_no_date_starts_in_2000_with_a_warning(read_rows, said):
    assert_same(read_rows(restamped(elm(), np.arange(90) / 30)), elm(start="2000-01-01"))
    assert "no date" in said()


def test_minutes_and_seconds_that_a_spreadsheet_left_are_refused(read_rows):
    recording = elm(start="2026-03-17T06:10:00", rate=10)
    with pytest.raises(fo.InputError, match="is not a time"):
        read_rows(restamped(recording, [stamp[14:-2] for stamp in stamps(recording)]))


def test_frames_off_the_second_keep_their_times(read_rows):
    recording = elm(start="2026-03-17T06:00:00.012", rate=50)
    assert_same(read_rows(one_pmu_table(recording)), recording)


def test_comtrade_stamps_wrap_after_71_minutes_and_follow_the_time_code(tmp_path):
    recording = elm(rate=1, frames=4400)
    path, _ = exports.comtrade(recording, tmp_path, zone="-5h30")
    assert_same(fo.read(path), recording.assign_coords(time=recording.time + np.timedelta64(330, "m")), atol=2e-5)


def swinging(name, rate, tones):
    recording = sample([name], frames=20 * rate, rate=rate)
    seconds = np.arange(20 * rate) / rate
    swing = sum(np.sin(2 * np.pi * hertz * seconds) for hertz in tones)
    recording["vm"][:], recording["va"][:] = 200 + swing, (72 * seconds + swing + 180) % 360 - 180
    return recording


@pytest.mark.parametrize(("rate", "tones"), [(60, [1.3, 28.0]), (50, [1.3, 18.0]), (240, [1.3, 61.0]), (10, [1.3])])
@pytest.mark.parametrize("together", [True, False], ids=["one table", "two files"])
def test_mixed_rates_are_resampled_without_aliases(tmp_path, rate, tones, together):
    parts = [swinging("ELM", 30, [1.3]), swinging("OAK", rate, tones)]
    if together:
        names = [exports.channels(part, lambda terminal, name: f"{terminal}_{name}") for part in parts]
        frames = [pd.DataFrame(columns, stamps(part)) for columns, part in zip(names, parts, strict=True)]
        pd.concat(frames, axis=1).sort_index().to_csv(tmp_path / "both.csv")
    for part in () if together else parts:
        write_rows(tmp_path / f"{part.terminal.item()}.csv", one_pmu_table(part))
    read = fo.read(tmp_path, rate=30).isel(time=slice(60, 540))
    error = read.sel(terminal="OAK", drop=True) - read.sel(terminal="ELM", drop=True)
    assert np.abs(error.vm.values).max() < 2e-3
    assert np.abs((error.va.values + 180) % 360 - 180).max() < 2e-3


def test_resampling_keeps_a_gap_and_does_not_smear_filler(read_rows):
    recording = swinging("ELM", 60, [0.5])
    recording["vm"][0, 400:460], recording["vm"][0, 800:804] = np.nan, 0
    expected = recording.vm.values[0, ::2]
    np.testing.assert_allclose(read_rows(one_pmu_table(recording), rate=30).vm.values[0], expected, atol=0.01)


@pytest.mark.parametrize("rate", [10, 30])
def test_rows_of_two_unnamed_pmus_are_not_taken_for_twice_the_rate(read_rows, rate):
    recording = sample(rate=rate)
    recording["im"][1] += 300
    (header, *elm_rows), (_, *oak_rows) = (one_pmu_table(recording.isel(terminal=[row])) for row in range(2))
    with pytest.raises(fo.InputError, match=r"share a stamp.*tag_column"):
        read_rows([header, *(row for pair in zip(elm_rows, oak_rows, strict=True) for row in pair)])


@pytest.mark.parametrize("later_rate", [25, 60])
def test_a_rate_that_changes_within_a_file_is_refused(read_rows, later_rate):
    first, second = elm(frames=3600), elm(frames=1500, rate=later_rate, start="2026-03-17T06:02:00")
    with pytest.raises(fo.InputError, match="stops being 30 frames a second near 2026-03-17T06:02:00"):
        read_rows(one_pmu_table(first) + one_pmu_table(second)[1:])


def test_a_slow_tag_does_not_stop_the_phasors(read_rows, said):
    rows = [["ELM:FREQ", time, value] for time, value in zip(stamps(elm()), elm().freq.values[0], strict=True)]
    slow = [["Oil temperature", f"2026-03-17 06:00:{second:02}", 61] for second in range(0, 40, 4)]
    assert_same(read_rows([["Tag", "Time", "Value"], *rows, *slow]), elm()[["freq"]])
    assert "10 rows set aside for a rate outside the limits" in said()


@pytest.mark.parametrize("way", ["down", "half up", "half to even"])
@pytest.mark.parametrize(
    ("rate", "step_ms"), [(25, 100), (30, 100), (12, 100), (20, 100), (50, 100), (120, 10), (240, 10), (30, 1000)]
)
def test_stamps_cut_or_rounded_at_any_precision(read_rows, rate, step_ms, way):
    recording = elm(frames=8 * rate, rate=rate)
    exact = np.arange(8 * rate) * 1000 / (rate * step_ms)
    counts = {"down": np.floor(exact), "half up": np.floor(exact + 0.5), "half to even": np.rint(exact)}[way]
    times = recording.time.values[0] + (counts * step_ms).astype("m8[ms]")
    assert_same(read_rows(restamped(recording, times)), recording)


@pytest.mark.parametrize("apart_us", [1000, 4900, 5000, 10_000, 15_000])
def test_frames_stamped_in_a_hurry_at_the_start_of_each_second(read_rows, apart_us):
    recording = elm(frames=300, rate=50)
    times = recording.time.values[::50].repeat(50) + np.tile(np.arange(50) * apart_us, 6).astype("m8[us]")
    assert_same(read_rows(restamped(recording, times)), recording)


def test_a_dropout_in_every_second_is_no_bunch_of_a_slower_rate(read_rows):
    recording = elm(frames=350, rate=60)
    lost = np.flatnonzero(np.arange(350) % 60 >= 50)
    assert_same(read_rows(one_pmu_table(recording.drop_isel(time=lost))), without(recording, lost))


def test_days_to_six_decimals_are_not_taken_for_a_rate_of_their_own(read_rows):
    with pytest.raises(fo.InputError, match=r"10 rows a second.*86\.4 ms"):
        read_rows(restamped(elm(frames=300, rate=10), [f"{46098.25 + frame / 864_000:.6f}" for frame in range(300)]))


def test_stamps_that_lose_their_digits_part_way_are_refused(read_rows):
    recording = elm(frames=4000, rate=30)
    with pytest.raises(fo.InputError, match="share a stamp"):
        read_rows(restamped(recording, [f"{9890 + frame / 30:.6g}" for frame in range(4000)]))


@pytest.mark.parametrize(("base", "quality"), [(10**6, 0), (2**24, 0), (10**6, 5), (10**9, 0), (30, 0), (720_000, 0)])
def test_soc_and_fracsec_in_any_time_base(read_rows, base, quality):
    recording, lost = elm(frames=150), [29, 30, 70]
    seconds, rest = np.divmod(recording.time.values.view("i8"), 10**9)
    counts = ["FRACSEC", *(np.rint(rest / 1e9 * base).astype(int) + (quality << 24))]
    rows = [[count, *row] for count, row in zip(counts, restamped(recording, seconds), strict=True)]
    rows[0][1] = "SOC"
    assert_same(read_rows([row for n, row in enumerate(rows, -1) if n not in lost]), without(recording, lost))


@pytest.mark.parametrize("counted_as", [1, 2])
def test_a_leap_second_in_unix_times_does_not_displace_a_true_one(read_rows, said, counted_as):
    recording = elm(frames=150, start="2015-06-30T23:59:58")
    header, *rows = restamped(recording, (recording.time.values.view("i8") / 1e9).round(4))
    leap = [[row[0], 5, *row[2:]] for row in rows[30 * counted_as : 30 * counted_as + 30]]
    assert_same(read_rows([header, *rows[:60], *leap, *rows[60:]]), recording)
    assert "30 rows in a leap second" in said()
