"""A COMTRADE record is not taken on trust."""

import re

import numpy as np
import pytest

import fo_pipeline as fo
from fo_pipeline.readers.formats.comtrade import data
from tests.support import exports
from tests.support.exports import assert_same, sample

ELM = sample(["ELM"], start="2026-03-04T06:00:00")
START = "04/03/2026,06:00:00.000000"


@pytest.fixture
def record(tmp_path):
    """Write ELM, with patterns in its CFG replaced and its DAT changed, and return the CFG's path."""

    def write(replacing=(), dat=lambda content: content, recording=ELM, kind="ASCII", **options):
        path, _ = exports.comtrade(recording, tmp_path, kind, **options)
        text = path.read_text()
        for pattern, replacement in dict(replacing).items():
            text, count = re.subn(pattern, replacement, text)
            assert count
        path.write_text(text)
        path.with_suffix(".dat").write_bytes(dat(path.with_suffix(".dat").read_bytes()))
        return path

    return write


def assert_elm(path, expected=ELM, **options):
    assert_same(fo.read(path, **options), expected, atol=2e-5)


def declaring(rate, rows=90):
    return {rf"\n0\n0,{rows}\n": f"\n1\n{rate},{rows}\n"}


def stamped(stamp_of):
    return lambda content: re.sub(rb"(?m)^(\d+),(\d+)", lambda m: b"%s,%d" % (m[1], stamp_of(int(m[2]))), content)


@pytest.mark.parametrize(
    ("names", "is_status"),
    [
        ({r"\w+:BIT(\d+)": r"BKR\1_CLOSED"}, False),
        ({r"\w+:BIT(\d+)": r"ELM:CB\1"}, False),
        ({r"ELM:BIT(\d+)": r"BKR\1_STATUS"}, False),
        ({r"TQ:BIT": "CB", r"ELM:BIT(\d+),": lambda m: f"X{m[1]},S{int(m[1]):X}"}, True),
        ({r"TQ:BIT": "CB", "BIT13": "SYNC", "BIT15": "DTVLD"}, True),
        ({r"TQ:BIT": "CB", "ELM:BIT": "ELM:STAT"}, True),
    ],
)
def test_digitals_are_a_status_word_only_if_marked_so(record, names, is_status):
    read = fo.read(record(names, status=np.full((1, 90), 0xA000)))
    assert (read.stat.values == 0xA000).all() if is_status else "stat" not in read


@pytest.mark.parametrize("rate", [240, 4800])
def test_waveforms_are_refused(tmp_path, rate):
    channels = [f"{n},V{phase},{phase},,kV,0.01,0,0,-32000,32000,1,1,P" for n, phase in enumerate("ABC", 1)]
    lines = ["ELM,1,1999", "3,3A,0D", *channels, "60", "1", f"{rate},200", START, START, "ASCII", "1"]
    (tmp_path / "a.cfg").write_text("\n".join(lines))
    waves = np.rint(18_000 * np.cos(2 * np.pi * (60.05 * np.arange(200)[:, None] / rate - np.arange(3) / 3)))
    (tmp_path / "a.dat").write_text("".join(f"{n + 1},,{a},{b},{c}\n" for n, (a, b, c) in enumerate(waves)))
    with pytest.raises(fo.InputError, match=r"waveform.*not phasors"):
        fo.read(tmp_path / "a.cfg")


@pytest.mark.parametrize(
    ("start", "options"),
    [
        ("03/04/2026,06:00:00.000000", {"date_order": "mdy"}),
        ("04/03/26,06:00:00", {}),
        ("2026-03-04,6:00:00.0", {}),
        (",", {"start": "2026-03-04T06:00Z"}),
        ("00/00/0000,00:00:00.000000", {"start": "2026-03-04T06:00Z"}),
        ("01/01/1970,00:00:00.000000", {"start": "2026-03-04T06:00Z"}),
    ],
)
def test_the_start_in_other_spellings_or_from_the_options(record, start, options):
    assert_elm(record({START: start}), **options)


def test_a_date_that_can_only_be_month_first_is_read_so_and_told(record, said):
    recording = sample(["ELM"])
    assert_elm(record({"17/03": "03/17"}, recording=recording), recording)
    assert "against the standard" in said()


def test_options_that_the_record_overrules_are_told(record, said):
    assert_elm(record(), start="2020-01-01", timezone="+01:00")
    assert "--start is not used" in said()
    assert "--timezone is not used" in said()


def test_extensions_in_mixed_case(record):
    path = record()
    path.with_suffix(".dat").rename(path.with_suffix(".Dat"))
    assert_elm(path.rename(path.with_suffix(".Cfg")))


@pytest.mark.parametrize("values", [10**6, 500], ids=["one slice", "many slices"])
@pytest.mark.parametrize("kind", ["ASCII", "FLOAT32"])
@pytest.mark.parametrize("tail", ["zeros", "ends of file", "noise", "stale rows"])
def test_what_follows_the_declared_rows_is_not_data(record, monkeypatch, values, kind, tail):
    def padded(content):
        tails = {"zeros": bytes(9000), "ends of file": b"\x1a" * 9000, "noise": np.random.default_rng(0).bytes(9000)}
        return content + tails.get(tail, content.replace(b",19", b",18"))

    monkeypatch.setattr(data, "_SLICE_VALUES", values)
    assert_elm(record(dat=padded, kind=kind, stamped=False))


def test_rows_that_go_on_past_the_declared_count_are_kept(record, said):
    assert_elm(record({"0,90": "0,60"}))
    assert "90 samples, though it declares 60" in said()


@pytest.mark.parametrize(
    "stamp_of",
    [
        lambda us: us // 1000,
        lambda us: us * 1000,
        lambda us: us % 10**6,
        lambda us: us // 10**6 * 10**6,
        lambda us: us // 2,
    ],
    ids=["milliseconds", "nanoseconds", "each second anew", "whole seconds", "another PMU rate"],
)
def test_stamps_that_contradict_the_rate_yield_to_it(record, said, stamp_of):
    assert_elm(record(declaring(30), stamped(stamp_of)))
    assert "stamps contradict its rate" in said()


def test_a_declared_rate_that_the_angle_disproves_yields_to_the_stamps(record):
    assert_elm(record(declaring(60)))


def test_two_rates_that_nothing_tells_apart_are_refused_until_one_is_given(record):
    path = record(declaring(60) | {"Frequency,F,,Hz": "X,,,"})
    with pytest.raises(fo.InputError, match="--rate 60 or 30"):
        fo.read(path)
    assert_elm(path, ELM.drop_vars("freq"), rate=30)


def test_stamps_show_absent_rows_that_the_numbers_hide(record):
    path = record(declaring(30, 87), recording=ELM.drop_isel(time=[40, 41, 42]))
    assert_elm(path, ELM.where(~ELM.time.isin(ELM.time[40:43])))
