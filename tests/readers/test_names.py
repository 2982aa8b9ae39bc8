"""Names that are half understood give no phantom site and no wrong variable."""

import numpy as np
import pytest

import fo_pipeline as fo
from fo_pipeline.channels.mapping import Mapping
from fo_pipeline.pipeline.intake.inventory import take_inventory
from tests.support.exports import assert_same, channels, sample, stamps, table, write_rows

ELM, BOTH = sample(["ELM"]), sample()
VALUES = channels(ELM, lambda _, name: name)


def turned(name, degrees):
    return ((np.array(VALUES[name]) + degrees + 180) % 360 - 180).tolist()


def elm_table(columns):
    return table(stamps(ELM), {name: VALUES[of] if isinstance(of, str) else of for name, of in columns.items()})


def phasors(pattern, marks, kinds=("V", "I")):
    """Three phases, or with a fourth mark three that are not the recording, and then the positive sequence."""
    shifts = (0, -120, 120) if len(marks) == 3 else (7, -113, 127, 0)
    columns = {"Frequency": "freq"}
    for mark, shift in zip(marks, shifts, strict=True):
        for kind, variable, unit in zip(kinds, "vi", ("V", "A"), strict=True):
            columns[pattern.format(kind=kind, mark=mark, part="Mag") + f" ({unit})"] = f"{variable}m"
            columns[pattern.format(kind=kind, mark=mark, part="Ang") + " (deg)"] = turned(f"{variable}a", shift)
    return columns


@pytest.mark.parametrize(
    "columns",
    [
        phasors("ELM_{kind}{mark} {part}", "RYBP"),
        phasors("ELM_{kind}{mark} {part}", "RYB"),
        phasors("{kind}{mark} {part}", "RST"),
        phasors("{kind}{mark} {part}", "123"),
        phasors("{kind} {part} {mark}", "ABC", ("Voltage", "Current")),
        phasors("{kind}_{mark}_{part}", "ABC", ("Voltage", "Current")),
        phasors("ELM L{mark} {kind} {part}", "123"),
        phasors("ELM_{mark}_{kind}_{part}", "UVWP", ("Voltage", "Current")),
        phasors("{mark} {kind} {part}", ["Red", "Yellow", "Blue"]),
        phasors("{kind}{mark}-{part}", "123", "LC") | {"Voltage-Sag [-]": [False] * 90},
    ],
    ids=lambda columns: list(columns)[1],
)
def test_the_phases_of_one_pmu_are_one_terminal(read_rows, columns):
    assert_same(read_rows(elm_table(columns)), ELM)


@pytest.mark.parametrize("letters", ["AB", "ABC", "ABCD"])
def test_lettered_buses_are_not_taken_for_phases(read_rows, letters):
    columns = {}
    for place, letter in enumerate(letters):
        columns |= {f"Voltage_{letter}_Mag": "vm", f"Voltage_{letter}_Ang": turned("va", 5 * place)}
    assert read_rows(elm_table(columns)).site.values.tolist() == list(letters)


@pytest.mark.parametrize("prefix", ["", "ELM "])
@pytest.mark.parametrize("extra", ["Voltage-Sag", "Voltage Quality Code", "Delta Freq"])
def test_a_leftover_word_is_no_site(read_rows, said, prefix, extra):
    columns = {"V Mag": "vm", "V Ang": "va", "Freq": "freq", extra: [1] * 90}
    assert_same(read_rows(elm_table({prefix + name: of for name, of in columns.items()})), ELM[["vm", "va", "freq"]])
    assert f"say nothing known: '{prefix}{extra}'" in said()


@pytest.mark.parametrize("spelling", [" in {}", "\uff08{}\uff09"])
def test_a_unit_is_no_site(read_rows, spelling):
    columns = {"Voltage Magnitude" + spelling.format("V"): "vm", "Frequency" + spelling.format("Hz"): "freq"}
    assert_same(read_rows(elm_table(columns)), ELM[["vm", "freq"]])


def test_the_only_frequency_goes_with_the_only_bus(read_rows):
    assert_same(read_rows(elm_table({"ELM V Mag": "vm", "Grid Frequency": "freq"})), ELM[["vm", "freq"]])


def test_a_second_voltage_of_an_unnamed_pmu_is_at_its_site(read_rows):
    columns = {"V Mag": "vm", "V Ang": "va", "Sync V Mag": "vm", "Sync V Ang": "va", "Freq": "freq"}
    assert read_rows(elm_table(columns)).site.values.tolist() == ["ELM", "ELM"]


def test_halves_of_a_phasor_in_another_language(read_rows):
    columns = {"VA_mod_(V)": "vm", "VA_ang_(graus)": "va", "VB_mod_(V)": "vm", "VB_ang_(graus)": turned("va", -120)}
    assert_same(read_rows(elm_table(columns)), ELM[["vm", "va"]])


@pytest.mark.parametrize(
    "names", [{"vm": "{} Bus V Mag", "freq": "{} Freq"}, {"vm": "{} Spannung (V)", "im": "{} Strom (A)"}], ids=str
)
def test_a_lone_frequency_or_current_joins_the_bus_that_is_named_like_it(read_rows, names):
    values = channels(BOTH, lambda terminal, name: (terminal, name))
    columns = {
        names[name].format(pmu.title() if "Bus" in names[name] else pmu): values[pmu, name]
        for pmu, name in values
        if name in names
    }
    assert_same(read_rows(table(stamps(BOTH), columns)), BOTH[list(names)])


PIECES = {
    "halves": {"North V Mag": "vm", "Upper Bay V Ang": "va", "South V Mag": "vm", "Lower Bay V Ang": "va"},
    "frequencies": {"North V Mag": "vm", "Relay1 Freq": "freq", "South V Mag": "vm", "Relay2 Freq": "freq"},
    "numbers": {"V1 Mag": "vm", "V2 Mag": "vm", "Freq": "freq"},
    "letters": {"Voltage A": "vm", "Voltage B": "vm", "Voltage C": "vm"},
    "lines": {"Bus1 V Mag": "vm", "Bus2 V Mag": "vm", "North I Mag": "im", "Freq": "freq"},
    "status": {"Bus1 V Mag": "vm", "Bus2 V Mag": "vm", "Freq": "freq", "Status": [0] * 90},
}


@pytest.mark.parametrize("case", PIECES)
def test_one_pmu_in_pieces_is_refused_until_a_mapping_joins_it(tmp_path, case):
    path, mapping = write_rows(tmp_path / "ELM.csv", elm_table(PIECES[case])), tmp_path / "m.toml"
    with pytest.raises(fo.InputError, match=r"only a part of one PMU.*--write-mapping"):
        take_inventory([str(path)], Mapping(), mapping)
    with pytest.raises(fo.InputError, match="only a part of one PMU"):
        fo.read(path, mapping=mapping)
    mapping.write_text(
        "\n".join('site = "ELM"' if line.startswith("site") else line for line in mapping.read_text().split("\n"))
    )
    assert set(fo.read(path, mapping=mapping).site.values) == {"ELM"}
    mapping.write_text('terminal = "OAK"')
    assert set(fo.read(path, mapping=mapping).site.values) == {"OAK"}


def test_rows_that_name_their_pmu_win_over_a_word_that_all_columns_share(read_rows):
    rows = [["Time", "PMU", "Bus Voltage (kV)"]]
    for name, values in zip(BOTH.terminal.values, BOTH.vm.values, strict=True):
        rows += [[stamp, name, value] for stamp, value in zip(stamps(BOTH), values, strict=True)]
    assert_same(read_rows(rows), BOTH[["vm"]])


@pytest.mark.parametrize(
    ("upper", "lower"),
    [
        (["", "ELM", "ELM", "OAK", "OAK"], ["Time", *["V Mag", "V Ang"] * 2]),
        (["Time", "ELM", "", "OAK", ""], ["", *["V Mag", "V Ang"] * 2]),
        (["Time", "ELM V", "ELM V", "OAK V", "OAK V"], ["", *["Mag", "Angle"] * 2]),
        (["Results", "ELM", "ELM", "OAK", "OAK"], ["b:tnow", *["m:u in V", "m:u angle in deg"] * 2]),
    ],
)
def test_a_header_of_two_rows(read_rows, upper, lower):
    values = channels(BOTH, lambda terminal, name: (terminal, name))
    body = table(stamps(BOTH), {key: column for key, column in values.items() if key[1] in ("vm", "va")})[1:]
    assert_same(read_rows([upper, lower, *body]), BOTH[["vm", "va"]])


def test_a_name_repeated_over_other_values_is_refused_until_a_mapping_parts_them(read_rows, tmp_path):
    rows = [["Time", "V (kV)", "V (kV)"], *zip(stamps(BOTH), *BOTH.vm.values, strict=True)]
    with pytest.raises(fo.InputError, match=r"repeated.*'V \(kV\) #2'"):
        read_rows(rows)
    (mapping := tmp_path / "m.toml").write_text('channels."V (kV) #2".terminal = "OAK"')
    assert_same(read_rows(rows, mapping=mapping), BOTH[["vm"]])
