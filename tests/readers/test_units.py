"""Units are held against the values, the other channels and the options."""

import re

import numpy as np
import pytest

import fo_pipeline as fo
from fo_pipeline.channels.mapping import Mapping
from fo_pipeline.pipeline.intake.inventory import take_inventory
from tests.support.exports import assert_same, sample, stamps, table, write_rows

ELM = sample(["ELM"])
VM, VA, FREQ, IM, IA = (ELM[name].values[0] for name in ("vm", "va", "freq", "im", "ia"))
POWER = 3e-3 * VM * IM * np.exp(1j * np.deg2rad(VA - IA))
PHASORS = {"VM (kV)": VM, "VA (deg)": VA, "IM (A)": IM, "IA (deg)": IA}
SECONDS = np.arange(90) / 30


@pytest.fixture
def read(read_rows):
    return lambda columns, **options: read_rows(table(stamps(ELM), columns), **options)


def test_a_power_that_no_line_carries_takes_the_unit_that_the_phasors_give(read, said):
    found = read(PHASORS | {"P (MW)": POWER.real * 1e6, "Q (Mvar)": POWER.imag * 1e3})
    np.testing.assert_allclose(found.p[0] + 1j * found.q[0], POWER, rtol=1e-6)
    assert "p is marked MW but read in W" in said()


@pytest.mark.parametrize(
    ("columns", "units"),
    [({"P (kW)": POWER.real}, {"p": "MW"}), ({"P (MW)": POWER.real, "IM (A)": IM / 1000}, {"im": "kA"})],
)
def test_a_power_a_thousand_times_off_is_refused_until_the_wrong_unit_is_named(read, columns, units):
    with pytest.raises(fo.InputError, match=r"times what the voltage and current give.*--unit"):
        read(PHASORS | columns)
    found = read(PHASORS | columns, units=units)
    assert_same(found, ELM[["vm", "im"]])
    np.testing.assert_allclose(found.p[0], POWER.real, rtol=1e-6)


@pytest.mark.parametrize(("factor", "is_told"), [(1, False), (-1, True), (1 / 3, True), (3**-0.5, True)])
def test_a_power_of_another_sign_or_size_is_told(read, said, factor, is_told):
    read(PHASORS | {"P (MW)": POWER.real * factor})
    assert ("the power differs" in said()) == is_told


@pytest.mark.parametrize(
    ("columns", "units", "right"),
    [({"VM": VM * 1000}, {"vm": "kV"}, "vm=V"), ({"VA": np.deg2rad(VA)}, {"va": "degree"}, "va=rad")],
)
def test_an_option_that_the_values_disprove_is_refused(read, tmp_path, columns, units, right):
    with pytest.raises(fo.InputError, match=f"--unit {right}"):
        read(columns, units=units)
    ((name, values),), ((variable, unit),) = columns.items(), units.items()
    (mapping := tmp_path / "m.toml").write_text(f'channels.{name}.unit = "{unit}"')
    np.testing.assert_allclose(read(columns, mapping=mapping)[variable][0], values, rtol=1e-6)


@pytest.mark.parametrize(("name", "scale"), [("VA (deg)", np.pi / 180), ("VA (rad)", 1)])
def test_the_frequency_corrects_the_unit_of_an_angle_that_has_not_wrapped(read, said, name, scale):
    degrees = 10 + 18 * SECONDS
    found = read({name: degrees * scale, "F (Hz)": np.full(90, 60.05)})
    np.testing.assert_allclose(found.va[0], degrees, rtol=1e-6)
    assert "turns as fast as the frequency says" in said()


def test_a_deviation_in_millihertz_that_looks_like_fifty_hertz(read):
    millihertz = 50 + 0.001 * np.sin(SECONDS)
    columns = {"VA (deg)": 10 + 18 * SECONDS, "F (Hz)": millihertz}
    with pytest.raises(fo.InputError, match="--unit freq=mHz"):
        read(columns)
    found = read(columns, units={"freq": "mHz"}, nominal_hz=60)
    np.testing.assert_allclose(found.freq[0], 60 + millihertz / 1000, rtol=1e-7)


@pytest.mark.parametrize(
    ("columns", "options", "cause"),
    [
        ({"F": FREQ}, {"nominal_hz": 50}, "nominal frequency is given as 50 Hz.*--nominal-hz 60"),
        ({"F (Hz)": FREQ * 2 * np.pi}, {}, "no grid's frequency"),
        ({"F (Hz)": FREQ / 60, "VA (deg)": VA}, {"nominal_hz": 60}, "per unit"),
        ({"VM (kV)": 280 * np.sin(40 * SECONDS)}, {}, "waveform"),
        (PHASORS | {"IM (A)": -IM}, {}, "negative.*scale = -1"),
    ],
)
def test_values_that_cannot_be_what_they_are_called_are_refused(read, columns, options, cause):
    with pytest.raises(fo.InputError, match=cause):
        read(columns, **options)


@pytest.mark.parametrize(("angle", "is_told"), [(VA, False), (5 * np.sin(SECONDS), False), (-VA, True)])
def test_an_angle_that_turns_against_the_frequency_is_told(read, said, angle, is_told):
    read({"VA (deg)": angle, "F (Hz)": FREQ})
    assert ("does not turn" in said()) == is_told


def test_filler_and_the_noise_of_a_dead_line_are_no_waveform(read):
    columns = {"VM (kV)": np.where(SECONDS < 1, -9999, VM), "IM (A)": 0.2 * np.sin(40 * SECONDS)}
    np.testing.assert_allclose(read(columns).im[0], columns["IM (A)"], rtol=1e-6)


def test_one_signed_magnitude_among_many_is_left_out(read, said):
    assert read({"ELM VM (kV)": VM, "OAK VM (kV)": VM, "ASH VM (kV)": -VM}).site.values.tolist() == ["ELM", "OAK"]
    assert "no magnitude is negative: 'ASH VM (kV)'" in said()


def test_filler_at_the_start_and_one_faulty_pmu_refuse_nothing(read, said):
    filled = {"ELM F (Hz)": np.where(SECONDS < 2, -9999, FREQ), "ELM IM (kA)": np.where(SECONDS < 2, 9999, IM / 1000)}
    assert_same(read(filled).isel(time=slice(60, None)), ELM[["freq", "im"]].isel(time=slice(60, None)))
    assert read({"ELM F (Hz)": FREQ, "OAK F (Hz)": FREQ, "ASH F (Hz)": FREQ + 30}).sizes["terminal"] == 3
    assert "no grid's frequency" in said()


def test_one_angle_that_follows_the_frequency_faintly_keeps_its_unit(read):
    slow = 10 + 72 * SECONDS / 57
    columns = {"ELM VA (deg)": VA, "OAK VA (deg)": slow, "ELM F (Hz)": FREQ, "OAK F (Hz)": FREQ}
    np.testing.assert_allclose(read(columns).va.sel(terminal="OAK"), slow, rtol=1e-6)


@pytest.mark.parametrize("columns", [{"VM (kV)": 280 * np.sin(40 * SECONDS)}, PHASORS | {"P (kW)": POWER.real}])
def test_an_unedited_mapping_does_not_lift_a_doubt(tmp_path, columns):
    path, mapping = write_rows(tmp_path / "ELM.csv", table(stamps(ELM), columns)), tmp_path / "m.toml"
    with pytest.raises(fo.InputError) as refusal:
        take_inventory([str(path)], Mapping(), mapping)
    with pytest.raises(fo.InputError, match=re.escape(refusal.value.cause)):
        fo.read(path, mapping=mapping)
