"""Recordings with known values, and writers that lay them out as historians do. They use no reader."""

import csv
import gzip
import struct
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.feather
import pyarrow.parquet
import xlwt

from fo_pipeline.archive import open_archive
from fo_pipeline.recording import frame_times, make_recording

PHASORS = ("vm", "va", "freq", "im", "ia")


def sample(terminals=("ELM", "OAK"), frames=90, rate=30, start="2026-03-17T06:00:00", seed=0, nominal=60, gaps=False):
    """PMUs on a grid that runs 0.2 Hz fast, with angles that turn to match and soon wrap."""
    rng, seconds = np.random.default_rng(seed), np.arange(frames) / rate
    shape = (len(terminals), frames)
    turning = 150 + rng.uniform(0, 20, (len(terminals), 1)) + 72 * seconds

    def around(level, spread):
        return level + rng.uniform(-spread, spread, shape)

    values = {
        "vm": (around(199.0, 0.5), "kV"),
        "va": ((around(turning, 0.02) + 180) % 360 - 180, "degree"),
        "freq": (around(nominal + 0.2, 0.002), "Hz"),
        "im": (around(420.0, 9.0), "A"),
        "ia": ((around(turning - 25, 0.02) + 180) % 360 - 180, "degree"),
    }
    lost = (rng.random(shape) < 0.04 * gaps) & (seconds > 0) & (seconds < seconds[-1])
    values = {name: (np.where(lost, np.nan, array.round(4)), unit) for name, (array, unit) in values.items()}
    return make_recording(values, time=frame_times(np.datetime64(start), rate, 0, frames), terminal=terminals)


def assert_same(read, written, atol=0.0):
    """The same times, and the same values at each site."""
    assert sorted(read.site.values) == sorted(written.site.values)
    np.testing.assert_array_equal(read.time.values, written.time.values)
    for name in written.data_vars:
        got, wanted = (data[name].values[np.argsort(data.site.values)] for data in (read, written))
        assert read[name].attrs["units"] == written[name].attrs["units"]
        np.testing.assert_allclose(got, wanted, rtol=3e-7, atol=atol + 1e-6, err_msg=name)


def everything(url):
    archive = open_archive(url)
    return archive.read(archive.start, archive.end)


def stamps(recording, pattern="%Y-%m-%d %H:%M:%S.%f"):
    return [text[:-3] for text in pd.DatetimeIndex(recording.time.values).round("ms").strftime(pattern)]


def write_rows(path, rows, missing="", encoding="utf-8", **dialect):
    with path.open("w", newline="", encoding=encoding) as file:
        csv.writer(file, **dialect).writerows([missing if cell != cell else cell for cell in row] for row in rows)
    return path


def channels(recording, name_of, volts=True, radians=False):
    """Columns by name, where `name_of(terminal, variable)` gives the name."""
    angle = np.pi / 180 if radians else 1
    scale = {"vm": 1000 if volts else 1, "va": angle, "ia": angle}
    return {
        name_of(terminal, name): (recording[name].values[row] * scale.get(name, 1)).round(10).tolist()
        for row, terminal in enumerate(recording.terminal.values)
        for name in PHASORS
    }


def table(times, columns, time_name="Timestamp"):
    return [[time_name, *columns], *map(list, zip(times, *columns.values(), strict=True))]


def one_pmu_table(recording):
    names = {"vm": "VoltageMag", "va": "VoltageAng", "freq": "Frequency", "im": "CurrentMag", "ia": "CurrentAng"}
    return table(stamps(recording), channels(recording, lambda _, name: names[name]))


def _each(recording):
    return [(name, recording.sel(terminal=[name])) for name in recording.terminal.values]


def _four_rows(recording, times, name_of, types):
    units = {"vm": "KV", "va": "Deg", "freq": "HZ", "im": "Amps", "ia": "DEG"}
    columns = channels(recording, lambda terminal, name: (terminal, name), volts=False)
    return [
        ["Time", *(name_of(terminal, types[name]) for terminal, name in columns)],
        ["T", *(types[name] for _, name in columns)],
        ["sec", *(units[name] for _, name in columns)],
        ["12/31/1899", *(terminal for terminal, _ in columns)],
        *table(times, columns)[1:],
    ]


def _elapsed(recording):
    return (recording.time.values - recording.time.values[0]) / np.timedelta64(1, "s")


def _start(recording):
    return {"start": recording.time.values[0]}


JSIS_TYPES = dict(zip(PHASORS, ("VPM", "VPA", "F", "IPM", "IPA"), strict=True))
TAGS = dict(zip(PHASORS, ("VPHM", "VPHA", "FREQ", "IPHM", "IPHA"), strict=True))


def jsis(recording, folder):
    rows = _four_rows(recording, stamps(recording, "%m/%d/%y %H:%M:%S.%f"), "{}.{}".format, JSIS_TYPES)
    return write_rows(folder / "export.csv", rows, missing="#VALUE!"), {}


def jsis_seconds(recording, folder):
    named = pd.Timestamp(recording.time.values[0]).ceil("s") + pd.Timedelta("1s")
    seconds = (recording.time.values - named.to_datetime64()) / np.timedelta64(1, "s")
    (day := folder / f"{named:%Y}" / f"{named:%y%m%d}").mkdir(parents=True)
    rows = _four_rows(recording, seconds.round(4), "{}.{}".format, JSIS_TYPES)
    write_rows(day / f"WEST_{named:%Y%m%d_%H%M%S}.csv", rows, missing=".")
    return folder, {}


def iso_new_england(recording, folder):
    types = dict(zip(PHASORS, ("VM", "VA", "F", "IM", "IA"), strict=True))
    rows = _four_rows(recording, _elapsed(recording).round(3), lambda site, _: f"{site}:Ln:{site}", types)
    return write_rows(folder / "case.csv", [[*row, ""] for row in rows], missing="NaN"), _start(recording)


def open_historian(recording, folder):
    tags = dict(zip(PHASORS, ("-PM1:V", "-PA1:VH", ":F", "-PM2:ABBI", "-PA2:ABBIH"), strict=True))
    columns = channels(recording, lambda terminal, name: f"[{len(terminal + name)}] {terminal}{tags[name]}")
    return write_rows(folder / "export.csv", table(stamps(recording), columns), "NaN", quoting=csv.QUOTE_NONNUMERIC), {}


def historian_viewer(recording, folder):
    rows = table(stamps(recording, "%d. Mrz %Y %H:%M:%S,%f"), channels(recording, lambda t, name: f"{t}:{TAGS[name]}"))
    rows[1:] = [[row[0], *(str(cell).replace(".", ",") for cell in row[1:])] for row in rows[1:]]
    title = [["Historian Data Viewer Export"], ["Start", rows[1][0]], []]
    return write_rows(folder / "viewer.csv", [*title, *rows], encoding="utf-16", delimiter=";"), {}


def phasor_point(recording, folder):
    names = {"vm": "v_BUS_1_m", "va": "v_BUS_1_a", "freq": "f", "im": "i_LINE_A_m", "ia": "i_LINE_A_a"}
    for terminal, one in _each(recording):
        count = one.sizes["time"]
        columns = channels(one, lambda _, name: names[name], radians=True)
        columns |= {"dfdt": [0.01] * count, "locked": ["true"] * count, "error": [0] * count}
        write_rows(folder / f"{terminal}.csv", table(one.time.values.astype("M8[us]").view("i8"), columns, "ts"))
    return folder / "*.csv", {}


def _arrow(recording):
    columns = channels(recording, lambda terminal, name: f"{terminal}/{TAGS[name]}")
    return pa.table({"time": pa.array(recording.time.values, pa.timestamp("ns", "UTC")), **columns})


def ping_things(recording, folder):
    pyarrow.parquet.write_table(_arrow(recording), folder / "streams.parquet", row_group_size=25)
    return folder / "streams.parquet", {}


def ping_things_arrow(recording, folder):
    streams = _arrow(recording)
    pyarrow.feather.write_feather(streams.set_column(0, "time", streams["time"].cast(pa.int64())), folder / "s.arrow")
    return folder / "s.arrow", {}


def _long(recording, times):
    columns = channels(recording, lambda terminal, name: f"{terminal}.{TAGS[name]}")
    return [[tag, time, value] for tag, values in columns.items() for time, value in zip(times, values, strict=True)]


def long_csv(recording, folder):
    rows = _long(recording, stamps(recording, "%d-%b-%y %H:%M:%S.%f"))
    return write_rows(folder / "pi.csv", [["Tag", "Timestamp", "Value"], *rows], missing="I/O Timeout"), {}


def long_parquet(recording, folder):
    frame = pd.DataFrame(_long(recording, recording.time.values), columns=["tag", "time", "value"])
    frame.astype({"tag": "category"}).sort_values("time").to_parquet(folder / "long.parquet", index=False)
    return folder / "long.parquet", {}


def row_for_each_pmu(recording, folder):
    parts = [(terminal, one_pmu_table(one)) for terminal, one in _each(recording)]
    rows = sorted([*row, terminal] for terminal, part in parts for row in part[1:])
    return write_rows(folder / "tall.tsv", [[*parts[0][1][0], "PMU"], *rows], delimiter="\t"), {}


def three_phases(recording, folder):
    names = {"vm": "vp_m", "va": "vp_a", "freq": "f", "im": "ip_m", "ia": "ip_a"}
    columns = channels(recording, lambda terminal, name: f"{terminal}_{names[name]}")
    phases = {
        name.replace("p_", f"{p}_"): values[::-1] for name, values in columns.items() if "p_" in name for p in "abc"
    }
    rows = table(
        stamps(recording, "%H:%M:%S.%f"), {"Date": stamps(recording, "%m/%d/%Y123"), **phases, **columns}, "Time"
    )
    return write_rows(folder / "phases.csv", rows), {}


def xlsx(recording, folder):
    book = openpyxl.Workbook()
    book.active.append(["Exported for the study"])
    for terminal, one in _each(recording):
        sheet, (header, *rows) = book.create_sheet(terminal), one_pmu_table(one)
        sheet.append(header)
        for time, *cells in rows:
            sheet.append([pd.Timestamp(time).to_pydatetime(), *(None if cell != cell else cell for cell in cells)])
    book.save(folder / "book.xlsx")
    return folder / "book.xlsx", {}


def xls(recording, folder):
    book = xlwt.Workbook()
    names = {"vm": ":V1 Magnitude", "va": ":V1 Angle", "freq": ":Frequency", "im": ":I1 Magnitude", "ia": ":I1 Angle"}
    days = (recording.time.values - np.datetime64("1899-12-30")) / np.timedelta64(1, "D")
    sheet = book.add_sheet("Sheet1")
    for line, row in enumerate(
        table(days.tolist(), channels(recording, lambda terminal, name: terminal + names[name]))
    ):
        for place, cell in enumerate(row):
            sheet.write(line, place, "Bad" if cell != cell else cell)
    book.save(folder / "book.xls")
    return folder / "book.xls", {}


def gzipped(recording, folder):
    path, _ = open_historian(recording, folder)
    (packed := folder / "export.csv.gz").write_bytes(gzip.compress(path.read_bytes()))
    return packed, {}


def zipped(recording, folder):
    with zipfile.ZipFile(folder / "all.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("__MACOSX/._junk.csv", b"\0\5")
        for terminal, one in _each(recording):
            archive.write(write_rows(folder / "part", one_pmu_table(one)), f"day/{terminal}_20260317.csv")
    return folder / "all.zip", {}


def comtrade(recording, folder, kind="FLOAT32", single_file=False, stamped=True, zone="0", status=None):
    """Integers are scaled to fit, so 16 bits keep about 0.003 of a degree."""
    rate = round((recording.sizes["time"] - 1) / _elapsed(recording)[-1])
    parts = {"vm": "V1,Pm,,kV", "va": "V1,Pa,,", "freq": "Frequency,F,,Hz", "im": "L1,Pm,,A", "ia": "L1,Pa,,rad"}
    columns = channels(recording, lambda terminal, name: f"{terminal}:{parts[name]}", volts=False, radians=True)
    values = np.array(list(columns.values()))
    top, code, blank = {"BINARY": (32_000, "h", -(2**15)), "BINARY32": (2e9, "i", -(2**31))}.get(
        kind, (0, "f", -3.4e38)
    )
    b = np.nanmean(values, axis=1) * bool(top)
    a = np.nanmax(np.abs(values.T - b), axis=0) / top if top else np.ones(len(values))
    words = 1 + recording.sizes["terminal"]
    digitals = [f"{owner}:BIT{bit}" for owner in ("TQ", *recording.terminal.values) for bit in range(16)]
    begins = f"{pd.Timestamp(recording.time.values[0]).round('us'):%d/%m/%Y,%H:%M:%S.%f}"
    lines = [
        *("PDC,1,2013", f"{len(values) + 16 * words},{len(values)}A,{16 * words}D"),
        *(f"{n + 1},{name},{a[n]},{b[n]},0,-1e9,1e9,1,1,P" for n, name in enumerate(columns)),
        *(f"{n},{name},,,0" for n, name in enumerate(digitals, 1)),
        *("60", "0" if stamped else "1", f"{0 if stamped else rate},{values.shape[1]}", begins, begins, kind, "1"),
        *(f"{zone},0", "0,0"),
    ]
    data = b""
    for n, (row, seconds) in enumerate(zip((values.T - b) / a, _elapsed(recording), strict=True)):
        stamp, flags = round(seconds * 1e6) % 2**32, [0, *([0] * (words - 1) if status is None else status[:, n])]
        if kind == "ASCII":
            bits = [word >> bit & 1 for word in flags for bit in range(16)]
            cells = [n + 1, stamp if stamped else "", *("" if cell != cell else cell for cell in row), *bits]
            data += ",".join(map(str, cells)).encode() + b"\r\n"
        else:
            cells = [blank if cell != cell else round(cell) if top else cell for cell in row]
            data += struct.pack(f"<II{len(row)}{code}{words}H", n + 1, stamp if stamped else 2**32 - 1, *cells, *flags)
    configuration = "\r\n".join([*lines, ""]).encode()
    if single_file:
        heading = f"--- file type: HDR ---\r\n--- file type: DAT {kind}: {len(data)} ---\r\n".encode()
        (folder / "event.cff").write_bytes(b"--- file type: CFG ---\r\n" + configuration + heading + data)
        return folder / "event.cff", {}
    (folder / "event.cfg").write_bytes(configuration)
    (folder / "event.dat").write_bytes(data)
    return folder / "event.cfg", {}


def contest(folder, buses, lines, seconds):
    """`buses` and `lines` are lists of (name, magnitudes, angles)."""
    for prefix, columns in (("BusVol", buses), ("LinCur", lines)):
        for part, suffix in ((1, "Mag"), (2, "Ang")):
            header = " ".join(f"'{name}'" for name in ("Time", *(column[0] for column in columns)))
            body = np.column_stack([seconds, *(column[part] for column in columns)])
            np.savetxt(folder / f"{prefix}{suffix}.txt", body, "%.6f", header=f"{header} ", comments="")
    return folder


WRITERS = [
    *(jsis, jsis_seconds, iso_new_england, open_historian, historian_viewer, phasor_point, ping_things),
    *(ping_things_arrow, long_csv, long_parquet, row_for_each_pmu, three_phases, xlsx, xls, gzipped, zipped),
]
