"""Names propose, and values decide."""

import json
import re

import numpy as np
import pytest

import fo_pipeline as fo
from studies import naming
from studies.naming_schemes import DEVELOPED
from tests.support import exports, frames
from tests.support.command import fo_pipeline
from tests.support.exports import assert_same, channels, sample, stamps, table, write_rows
from tests.support.feeds import THIRDS, numbered_minute

ELM, BOTH = sample(["ELM"]), sample()
VM, VA, FREQ, IM, IA = (ELM[name].values[0].astype(float) for name in exports.PHASORS)


def wrapped(degrees):
    return (degrees + 180) % 360 - 180


@pytest.fixture
def read(read_rows):
    return lambda columns, **options: read_rows(table(stamps(ELM), columns), **options)


def test_no_drawn_export_is_misread_and_nine_in_ten_are_read(tmp_path_factory):
    outcomes = [
        (*naming.outcome_of(scheme, fleet, rng, tmp_path_factory.mktemp("export")), name)
        for name, scheme, fleet, rng in naming.draws(DEVELOPED, 36, seed=7)
    ]
    assert [one for one in outcomes if one[0] == "misread"] == []
    assert np.mean([outcome == "right" for outcome, _, name in outcomes if name != "numbered channels"]) >= 0.9


@pytest.mark.parametrize("thirds", [THIRDS, (0, 120, -120)], ids=["ABC", "ACB"])
def test_three_phases_give_their_positive_sequence(read, thirds):
    columns = {}
    for phase, third, share, skew in zip("ABC", thirds, (1.02, 0.99, 0.99), (0, 1, -1), strict=True):
        size = np.where(np.arange(90) == 40, 0, np.where((np.arange(90) == 50) & (phase == "B"), 0, VM * share))
        columns |= {f"V{phase} Mag (kV)": size, f"V{phase} Ang (deg)": wrapped(VA + third + skew)}
    found = read(columns)
    expected = VM * (1.02 + 2 * 0.99 * np.cos(np.deg2rad(1))) / 3
    expected[[40, 50]] = 0, np.nan
    np.testing.assert_allclose(found.vm[0], expected, rtol=1e-6)
    np.testing.assert_allclose(found.va[0, :40], VA[:40], atol=1e-4)


def test_numbered_phasors_with_a_dead_line(tmp_path):
    path, bus = numbered_minute(tmp_path, 0, dead=[1])
    found = fo.read(path)
    assert found.terminal.values.tolist() == ["ACME_ELM:8", "ACME_ELM:12"]
    assert_same(found.isel(terminal=[0]), bus, atol=1e-4)


def test_words_of_no_known_language(read_rows):
    words = {"vm": "Jännite arvo", "va": "Jännite kulma", "freq": "Taajuus", "im": "Virta arvo", "ia": "Virta kulma"}
    assert_same(read_rows(table(stamps(BOTH), channels(BOTH, lambda pmu, name: f"{pmu} {words[name]}"))), BOTH)


def test_a_magnitude_and_an_angle_under_each_others_names(read, said):
    assert_same(read({"V Mag": VA % 360, "V Ang": VM * 1000, "F": FREQ}), ELM[["vm", "freq"]])
    assert "read as each other" in said()


def test_a_lone_phase_a_is_no_angle(read):
    assert_same(read({"ELM VA": VM * 1000, "ELM F": FREQ}), ELM[["vm", "freq"]])


def test_a_digit_is_a_sequence_only_if_the_phasor_is_small(read):
    numbered = {"Voltage0 Mag": VM * 1000, "Voltage0 Ang": VA, "Current1 Mag": IM, "Current1 Ang": IA, "F": FREQ}
    assert_same(read(numbered), ELM)
    sequences = {"V1 Mag": VM * 1000, "V1 Ang": VA, "V2 Mag": IM, "V2 Ang": IA, "F": FREQ}
    assert_same(read(sequences | {"I1 Mag": IM, "I1 Ang": IA, "I2 Mag": IM / 50, "I2 Ang": VA}), ELM)


def test_three_lines_that_happen_to_lie_a_third_apart_are_no_phases(read):
    columns = {"ELM V Mag": VM * 1000, "ELM V Ang": VA, "ELM F": FREQ}
    for line, third, share in zip(("North", "South", "West"), (0, -112, 125), (1, 1.3, 1.1), strict=True):
        columns |= {f"ELM {line} I Mag": IM * share, f"ELM {line} I Ang": wrapped(IA + third)}
    assert read(columns).terminal.values.tolist() == ["ELM North", "ELM South", "ELM West"]


@pytest.mark.parametrize(
    ("names", "apart", "sites"),
    [
        (("ELM_L1", "ELM_L2"), 0.4, ["ELM", "ELM", "OAK"]),
        (("ELM_L1", "ELM_L2"), 3, ["ELM_L1", "ELM_L2", "OAK"]),
        (("ASH", "FIR"), 0, ["ASH", "ASH", "OAK"]),
        (("ASH", "FIR"), 0.4, ["ASH", "FIR", "OAK"]),
    ],
)
def test_pmus_with_one_voltage_are_one_site(read, names, apart, sites):
    columns = {}
    for place, name in enumerate(names):
        noise = np.random.default_rng(place).normal(0, 0.05 * bool(apart), 90)
        columns |= {f"{name} VM (kV)": VM + noise, f"{name} VA": wrapped(VA + place * apart), f"{name} F": FREQ}
    other = {"OAK VM (kV)": BOTH.vm.values[1], "OAK VA": BOTH.va.values[1], "OAK F": FREQ}
    assert read(columns | other).site.values.tolist() == sites


def test_a_current_takes_the_voltage_of_its_level(read):
    columns = {"ELM F": FREQ}
    for name, size in (("Bus 345 V", VM * 1000), ("Bus 115 V", VM * 333), ("Oak 115 I", IM), ("Ash 345 I", IM)):
        columns |= {f"ELM {name} Mag": size, f"ELM {name} Ang": VA if "V" in name else IA}
    assert read(columns).vm.mean("time").round().to_series().to_dict() == {"ELM Oak 115": 66, "ELM Ash 345": 199}


def test_a_row_of_descriptions_says_what_the_tags_do_not(read_rows):
    words = dict(zip(exports.PHASORS, ("V Mag", "V Ang", "Frequency", "I Mag", "I Ang"), strict=True))
    (_, *told), *rows = table(stamps(BOTH), channels(BOTH, lambda pmu, name: f"{pmu} {words[name]}"))
    told = [text.replace(" V ", " 1 Bus 2 Voltage ") for text in told]  # "Mag" begins an Italian month
    assert_same(read_rows([["Time", *(f"PPA:{n}" for n in range(10))], ["", *told], *rows]), BOTH)


def test_labels_that_a_concentrator_marks_with_phase_and_kind(tmp_path):
    (path := tmp_path / "a.c37").write_bytes(
        b"".join([frames.cfg_2(BOTH, names=("BUS +SV", "L +SI")), *frames.data(BOTH)])
    )
    assert_same(fo.read(path), BOTH, atol=5e-5)


@pytest.mark.parametrize(
    ("names", "circuit"),
    [
        (("ACME_{}-PM1:V", "ACME_{}-PA1:VH", "ACME_{}:F", "ACME_{}-PM2:I", "ACME_{}-PA2:IH"), "{}"),
        (("{}-PM1:V", "{}-PA1:VH", "{}:F", "{}-PM2:I", "{}-PA2:IH"), ""),
        (("{}-BUS_V1:MAG", "{}-BUS_V1:ANG", "{}:FREQ", "{}-L_I1:MAG", "{}-L_I1:ANG"), ""),
        (("{}_VM", "{}_VA", "{}_F", "{}_L1_IM", "{}_L1_IA"), ""),
        (("V1", "V1", "Frequency", "I1", "I1"), "{}"),
    ],
)
def test_comtrade_channels_that_are_not_named_as_the_schema_says(tmp_path, names, circuit):
    path, _ = exports.comtrade(BOTH, tmp_path)
    each = iter(names * 2)
    path.write_text(
        re.sub(
            r"(ELM|OAK):\w+,(Pm|Pa|F),",
            lambda match: f"{next(each).format(match[1])},{match[2]},{circuit.format(match[1])}",
            path.read_text(),
        )
    )
    assert_same(fo.read(path), BOTH, atol=2e-5)


def simulated(**more):
    seconds = np.arange(90) / 30
    columns = {"VOLT 101 [ELM 230.00]": VM / 199, "ANGL 101 [ELM 230.00]": 5 * np.sin(seconds)}
    columns |= {"FREQ 101 [ELM 230.00]": FREQ / 60 - 1, "VOLT 7 [OAK 21.600]": VM / 200, "ANGL 7[OAK 21.600]1": VA}
    return table(seconds, columns | more, "Time(s)")


def test_the_channels_of_psse(read_rows, said):
    flows = {"POWR 101 TO 7 CKT '1 '": IM, "VARS 101 TO 7 CKT '1 '": -IM, "POWR 7[OAK 21.600]1": IM / 100}
    found = read_rows(simulated(**flows), nominal_hz=60)
    assert found.terminal.values.tolist() == ["101-7-1", "7"]
    assert (found.site.values.tolist(), found.toward.values.tolist()) == (["101", "7"], ["7", ""])
    assert [found[name].units for name in ("vm", "p", "q")] == ["pu", "MW", "Mvar"]
    np.testing.assert_allclose(found.freq[0], FREQ, rtol=1e-7)
    np.testing.assert_allclose(found.q[0], -IM, rtol=1e-7)
    assert found.va[1].isnull().all()
    assert "beside flows in MW: 'POWR 7[OAK 21.600]1'" in said()


def test_a_machine_of_psse_is_a_terminal_in_per_unit(read_rows):
    found = read_rows(simulated(**{"POWR 7[OAK 21.600]1": IM / 100}), nominal_hz=60).sel(terminal="7:G1")
    assert (found.site, found.p.units) == ("7", "pu")
    np.testing.assert_allclose([found.p, found.vm], [IM / 100, VM / 200], rtol=1e-6)


@pytest.mark.parametrize(("options", "cause"), [({}, "--nominal-hz"), ({"units": {"freq": "Hz"}}, "Leave --unit freq")])
def test_a_frequency_of_psse_is_never_read_as_hertz(read_rows, options, cause):
    with pytest.raises(fo.InputError, match=cause):
        read_rows(simulated(), **options)


def test_inspect_accounts_for_every_column(tmp_path):
    path, _ = numbered_minute(tmp_path, 0, lines=1)
    header, *rows = (line.split(",") for line in path.read_text().splitlines())
    write_rows(path, [[*header, "Oil", "ACME_ELM:DF", "ACME_ELM:S"], *([*row, 41, 0, ""] for row in rows)])
    listed = {
        one.pop("column"): one for one in json.loads(fo_pipeline("inspect", path, "--format", "json").stdout)["columns"]
    }
    assert listed.keys() == {*header[1:], "Oil", "ACME_ELM:DF", "ACME_ELM:S"}
    assert all(bool(one["terminals"]) != bool(one["left_out"]) for one in listed.values())
    assert (listed["ACME_ELM-PM4:V"]["unit"], listed["ACME_ELM:S"]["left_out"]) == ("V", "they are empty")
    assert "Left out, as their names say nothing known:\n  'Oil'" in fo_pipeline("inspect", path).stdout


def test_numbered_phasors_beside_one_frequency_are_one_pmu_if_a_current_has_a_number_of_its_own(read):
    columns = {"f": FREQ}
    for name, size, angle in (("v1", VM * 1000, VA), ("v2", VM * 500, VA), *((f"i{n}", IM * n, IA) for n in (1, 2, 3))):
        columns |= {f"{name}_m": size, f"{name}_a": angle}
    assert read(columns).site.values.tolist() == ["ELM"] * 3


def test_names_that_run_the_pmu_and_the_quantity_together(read_rows):
    words = {"vm": "电压幅值", "va": "电压相角", "freq": "频率", "im": "电流幅值", "ia": "电流相角"}
    both = sample(["东站", "西站"])
    assert_same(read_rows(table(stamps(both), channels(both, lambda pmu, name: pmu + words[name]))), both)


def test_a_frequency_under_an_unknown_name_beside_a_dead_one_that_is_named(read):
    assert_same(read({"V Mag": VM * 1000, "V Ang": VA, "Taajuus": FREQ, "Delta Freq": 0 * FREQ}), ELM[["vm", "freq"]])


def test_a_bus_that_is_only_called_bus_takes_the_name_of_its_file(read):
    assert_same(read({"Bus V Mag": VM * 1000, "Line 1 I Mag": IM, "Frequency": FREQ}), ELM[["vm", "im", "freq"]])


def test_what_one_pmu_s_numbers_proved_does_not_take_another_s_lower_voltage_for_a_sequence(read):
    columns = {}
    for pmu, sizes in (("ELM", (VM * 1000, IM, IM / 2)), ("OAK", (VM * 1500, VM * 400, VM * 200))):
        for number, size in enumerate(sizes, 1):
            columns |= {f"{pmu}-PM{number}:V": size, f"{pmu}-PA{number}:VH": VA, f"{pmu}:F": FREQ}
    assert read(columns).terminal.values.tolist() == ["ELM:1", "OAK:1", "OAK:2", "OAK:3"]


def test_the_length_of_a_phasor_s_number_says_nothing_of_its_kind(read):
    columns = {"ELM-FQ": FREQ, "ELM-PM1": VM * 1000, "ELM-PA1": VA}
    for number in (9, 10):
        columns |= {f"ELM-PM{number}": IM * number / 10, f"ELM-PA{number}": IA}
    assert read(columns).im.notnull().all("time").to_series().to_dict() == {"ELM:9": True, "ELM:10": True}
