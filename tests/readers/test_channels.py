"""Names, units and mappings."""

import numpy as np
import pytest

import fo_pipeline as fo
from fo_pipeline.channels.columns import IGNORED
from fo_pipeline.channels.names import Siblings, meaning_of
from tests.support import exports
from tests.support.exports import assert_same, channels, one_pmu_table, sample, stamps, table

ELM = sample(["ELM"])


@pytest.mark.parametrize(
    ("name", "variable", "owner", "phase", "unit"),
    [
        ("VoltageMag", "vm", "", "", ""),
        ("VOLTAGEANGLE", "va", "", "", ""),
        ("Voltage Phase Angle (deg)", "va", "", "", "deg"),
        ("Positive Sequence Current Magnitude [A]", "im", "", "", "A"),
        ("PhaseB_VoltageMagnitude", "vm", "", "b", ""),
        ("Voltage_C_Mag", "vm", "", "c", ""),
        ("Negative Sequence Voltage Angle", "va", "", "other", ""),
        ("VP_M", "vm", "", "", ""),
        ("IB_M", "im", "", "b", ""),
        ("Elm 230 kV Freq", "freq", "Elm 230 kV", "", ""),
        ("Elm_500kV:V1LPM Angle", "va", "Elm_500kV", "", ""),
        ("Elm:IAWPM:Magnitude", "im", "Elm", "a", ""),
        ("[PPA:12] GPA_ELM:LINE_2_I1.MAG", "im", "GPA_ELM:LINE_2", "", ""),
        ("grid/elm/LINE560V1-ANG", "va", "grid/elm/LINE560", "", ""),
        ("vm_Bus_A", "vm", "Bus_A", "", ""),
        ("Station F Frequency", "freq", "Station F", "", ""),
        ("Mühle_P_MW", "p", "Mühle", "", "MW"),
        ("L1 Reactive Power (MVAr)", "q", "L1", "", "MVAr"),
        ("Elm Magnitude (kV)", "vm", "Elm", "", "kV"),
        ("Elm_Hz", "freq", "Elm", "", "Hz"),
        ("Frequency Deviation (mHz)", "freq", "", "", "mHz"),
        ("Current_Mag_A", "im", "", "", "A"),
    ],
)
def test_what_a_name_says(name, variable, owner, phase, unit):
    meaning = meaning_of(name, Siblings.of([name]))
    assert (meaning.variable, meaning.owner, meaning.phase, meaning.unit) == (variable, owner, phase, unit)


@pytest.mark.parametrize(
    "name", ["DFDT", "Elm:dF/dt", "Elm ROCOF", "Rate of change of frequency", "Freq (Hz/s)", "Freq Error"]
)
def test_what_is_derived_from_a_frequency_is_none(name):
    assert meaning_of(name, Siblings.of([name])) is IGNORED


def test_va_beside_vb_is_a_phase_and_no_angle():
    meaning = meaning_of("Elm_VA", Siblings.of(["Elm_VA", "Elm_VB", "Elm_VC"]))
    assert (meaning.variable, meaning.phase) == ("vm", "a")


def named_table(**names):
    """ELM's columns under other names; a variable may stand under several."""
    values = channels(ELM, lambda _, name: name)
    return table(
        stamps(ELM), {name: values[variable] for variable, group in names.items() for name in group.split(",")}
    )


def labels(recording):
    return sorted(zip(recording.terminal.values, recording.site.values, strict=True))


def test_each_current_is_a_terminal_with_its_bus_voltage(read_rows):
    rows = named_table(vm="S_V_Mag", va="S_V_Ang", freq="S_F", im="S_L1_IM,S_L2_IM", ia="S_L1_IA,S_L2_IA")
    read = read_rows(rows)
    assert labels(read) == [("S_L1", "S"), ("S_L2", "S")]
    for terminal in ("S_L1", "S_L2"):
        assert_same(read.sel(terminal=[terminal]), ELM.assign_coords(site=("terminal", ["S"])))


def test_one_system_frequency_does_not_merge_buses(read_rows):
    buses = sample(["Bus1", "Bus2"])
    columns = {
        f"{bus}_{name}": buses[name].sel(terminal=bus).values for bus in ("Bus1", "Bus2") for name in ("vm", "va")
    }
    read = read_rows(table(stamps(buses), columns | {"Frequency": buses.freq.values[0]}), units={"vm": "kV"})
    assert labels(read) == [("Bus1", "Bus1"), ("Bus2", "Bus2"), ("ELM", "ELM")]


def test_parts_and_statistics_of_a_phasor_are_not_taken_for_it(read_rows, said):
    rows = named_table(vm="Voltage Re,Voltage Im,Voltage Setpoint", freq="Frequency Max,Frequency")
    assert list(read_rows(rows).data_vars) == ["freq"]
    assert "say nothing known: 'Voltage Re', 'Voltage Im'" in said()


def test_magnitudes_of_no_stated_kind_are_told_apart_by_their_values(read_rows, said):
    assert_same(read_rows(named_table(vm="ELM-PM1", va="ELM-PA1", im="ELM-PM2", ia="ELM-PA2")), ELM.drop_vars("freq"))
    assert "'ELM-PM2' taken for currents" in said()


def test_phase_a_stands_in_with_a_warning(read_rows, said):
    read = read_rows(named_table(vm="VA_M", va="VA_A", im="VB_M", ia="VB_A"))
    assert_same(read, ELM[["vm", "va"]])
    assert "phase A stands in" in said()


def test_unknown_columns_are_named_and_a_mapping_resolves_them(read_rows, said, tmp_path):
    rows = named_table(vm="U7731", freq="X12")
    with pytest.raises(fo.InputError, match=r"'Kanal 1'.*--write-mapping"):
        read_rows(named_table(vm="Kanal 1"))
    (mapping := tmp_path / "m.toml").write_text("""
        channels.U7731 = {variable = "vm", terminal = "T", unit = "kV", scale = 0.001}
        channels.X12 = {variable = "freq", terminal = "T"}
        terminals.T = {site = "ELM", toward = "OAK"}
    """)
    read = read_rows(rows, mapping=mapping)
    assert_same(read, ELM[["vm", "freq"]])
    assert read.toward.item() == "OAK"


@pytest.mark.parametrize(
    ("content", "cause"),
    [("timzone = 'UTC'", "timzone"), ("timezone = 'EST'", "America/Chicago"), ("units.vm = 'A'", "kV"), ("=", "TOML")],
)
def test_a_faulty_mapping_names_its_fault(read_rows, tmp_path, content, cause):
    (mapping := tmp_path / "m.toml").write_text(content)
    with pytest.raises(fo.InputError, match=cause):
        read_rows(one_pmu_table(ELM), mapping=mapping)


def column(name, values):
    return table(stamps(ELM), {name: np.ravel(values).tolist()})


@pytest.mark.parametrize(
    ("name", "values", "option", "resolved", "expected"),
    [
        ("VM", ELM.vm, "--unit vm=", {"units": {"vm": "kV"}}, ELM.vm),
        ("IM", ELM.im / 1000, "--unit im=", {"units": {"im": "kA"}}, ELM.im),
        ("VA", ELM.im / 1000, "--unit va=", {"units": {"va": "degree"}}, ELM.im / 1000),
        ("P", ELM.im, "--unit p=", {"units": {"p": "kW"}}, ELM.im / 1000),
        ("VM (mV)", ELM.vm, "unknown unit 'mV'", {"units": {"vm": "V"}}, ELM.vm / 1000),
        ("F (mHz)", (ELM.freq - 60.15) * 1000, "--nominal-hz", {"nominal_hz": 50}, ELM.freq - 10.15),
        ("F", ELM.freq - 60, "--unit freq=", {"nominal_hz": 60, "units": {"freq": "Hz"}}, ELM.freq),
    ],
)
def test_an_ambiguous_unit_is_refused_and_its_option_resolves_it(read_rows, name, values, option, resolved, expected):
    with pytest.raises(fo.InputError, match=option):
        read_rows(column(name, values))
    (read,) = read_rows(column(name, values), **resolved).data_vars.values()
    np.testing.assert_allclose(read.values, expected.values, rtol=1e-6)


@pytest.mark.parametrize(
    ("name", "values", "unit", "expected"),
    [
        ("VM", ELM.vm / 200, "pu", ELM.vm / 200),
        ("VM (kV)", ELM.vm * 1000, "kV", ELM.vm),
        ("F", ELM.freq * 1000, "Hz", ELM.freq),
        ("VA", np.deg2rad(ELM.va), "degree", ELM.va),
        ("VA", np.deg2rad(ELM.va + 180), "degree", ELM.va + 180),
        ("VA (rad)", ELM.va, "degree", ELM.va),
    ],
)
def test_values_settle_a_unit_and_the_reader_says_so(read_rows, said, name, values, unit, expected):
    (read,) = read_rows(column(name, values)).data_vars.values()
    assert read.attrs["units"] == unit
    np.testing.assert_allclose(read.values, expected.values, rtol=1e-6)
    assert "read in" in said()


def test_unwrapped_radians_are_not_taken_for_degrees(read_rows):
    degrees = 500 + 72 * np.arange(90) / 30
    read = read_rows(table(stamps(ELM), {"VA": np.deg2rad(degrees).tolist(), "F": ELM.freq.values[0].tolist()}))
    np.testing.assert_allclose(read.va.values[0], degrees, rtol=1e-6)


def test_an_angle_wound_up_for_days_keeps_its_detail(read_rows):
    read = read_rows(column("VA (deg)", ELM.va + 360 * 20_000))
    np.testing.assert_allclose(read.va.values, ELM.va.values, atol=2e-5)


def test_per_unit_and_kilovolts_do_not_mix(read_rows):
    with pytest.raises(fo.InputError, match="per unit at 'A' but not at 'B'"):
        read_rows(named_table(vm="A_VM (pu),B_VM (V)"))


def test_status_words_in_each_spelling(read_rows, tmp_path):
    words = np.zeros(90, int)
    words[[3, 7]] = 0x2000, 0x4000
    frequency = {"f": ELM.freq.values[0].tolist()}
    spellings = [{"Status": [pattern.format(word) for word in words]} for pattern in ("{}", "{:#x}", "{:04X}")]
    for columns in (*spellings, {"locked": (words != 0x2000).tolist(), "error": (words == 0x4000) * 3}):
        np.testing.assert_array_equal(read_rows(table(stamps(ELM), frequency | columns)).stat.values[0], words)
    path, _ = exports.comtrade(sample(), tmp_path, status=np.array([words[::-1], words]))
    np.testing.assert_array_equal(fo.read(path).stat.sel(terminal="OAK:L1").values, words)


def test_a_long_table_gives_units_and_quality(read_rows):
    values, quality = ELM.vm.values[0], ["Good"] * 40 + ["Bad"] + ["Good"] * 49
    rows = [["ELM", "Voltage", *cells, "kV"] for cells in zip(stamps(ELM), values, quality, strict=True)]
    read = read_rows([["Station", "Signal", "Time", "Value", "Quality", "Units"], *rows], "long.csv")
    assert_same(read, ELM[["vm"]].where(ELM.time != ELM.time[40]))


def test_iso_new_england_lines_have_two_ends_and_generators_none(read_rows):
    names = ["Sub:1:Ln:7", "Sub:2:Ln:7", "Sub:2:Ln:8", "Sub:1:Gen:Gen1", "Sub:2:Gen:Gen1"]
    header = [["Time", *names], ["T", *["VM"] * 5], ["sec", *["KV"] * 5], ["12/31/1899", *names]]
    read = read_rows([*header, *([frame / 30, *[200] * 5] for frame in range(9))])
    assert read.site.values.tolist() == ["Sub:1", "Sub:2", "Sub:2", "Sub:1", "Sub:2"]
    assert read.toward.values.tolist() == ["Sub:2", "Sub:1", "", "", ""]


def test_contest_terminals(tmp_path):
    one, two = np.ones(9), np.full(9, 2.0)
    buses = [("11|A  230.", one, one), ("12|B  20.0", two, two)]
    same, other = "11|A  230.|12|B  20.0|1 ", "11|A  230.|13|C  230.|1 "
    lines = [(same, one, one), (same, one, one), (other, one, one), (other, two, one)]
    read = fo.read(exports.contest(tmp_path, buses, lines, np.arange(9) / 30))
    assert labels(read) == [("11-12-1", "11"), ("11-13-1", "11"), ("11-13-1 #2", "11"), ("12", "12")]
    assert read.toward.values.tolist() == ["12", "13", "13", ""]
    np.testing.assert_array_equal(read.vm.values[:, 0], [1, 1, 1, 2])
    np.testing.assert_array_equal(read.im.values[:, 0], [1, 1, 2, np.nan])


def test_the_third_party_recordings(shared):
    case = fo.read(shared / "recordings/contest/Case12")
    assert (case.sizes["terminal"], len(set(case.site.values)), case.sizes["time"]) == (90, 58, 2701)
    event = fo.read(shared / "recordings/isone_case3.csv")
    assert (event.sizes["terminal"], len(set(event.site.values)), event.sizes["time"]) == (35, 12, 5400)
    assert event.toward.sel(terminal="Sub:4:Ln:4-6") == "Sub:6"
