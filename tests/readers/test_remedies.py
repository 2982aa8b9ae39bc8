"""A written mapping changes nothing until it is edited, and the advice in a refusal works."""

import inspect
import tomllib

import numpy as np
import pytest
import tomli_w
import xarray as xr

import fo_pipeline as fo
from fo_pipeline.channels.mapping import Mapping
from fo_pipeline.cli.commands.inspect import inspect as inspect_command
from fo_pipeline.pipeline.intake import inventory
from studies import naming
from studies.naming_schemes import DEVELOPED
from tests.support import exports, frames
from tests.support.exports import assert_same, sample, stamps, table, write_rows
from tests.support.feeds import THIRDS

ELM, BOTH = sample(["ELM"]), sample()
VM, VA, FREQ, IM, IA = (ELM[name].values[0].astype(float) for name in exports.PHASORS)


@pytest.fixture
def written(tmp_path, monkeypatch):
    """Write an export's mapping, as `inspect` does before it looks at the data."""

    def write(path, **options):
        monkeypatch.setattr(inventory, "_of_exports", lambda parsed, mapping: None)
        inventory.take_inventory([str(path)], Mapping(**options), tmp_path / "written.toml")
        return tmp_path / "written.toml"

    return write


def capture(recording, folder):
    (folder / "a.c37").write_bytes(b"".join([frames.cfg_2(recording), *frames.data(recording)]))
    return folder / "a.c37", {}


def contest(recording, folder):
    buses = [(f"{n}|A  230.", recording.vm[n] / 200, recording.va[n]) for n in range(2)]
    lines = [("0|A  230.|1|A  230.|1 ", recording.im[0] / 200, recording.ia[0])] * 2
    return exports.contest(folder, buses, lines, np.arange(90) / 30), {}


def one_name_in_two_files(recording, folder):
    for row, bus in enumerate(("North", "South")):
        columns = {f"{bus} VM (kV)": recording.vm.values[row], "Frequency": recording.freq.values[row]}
        write_rows(folder / f"PMU{row}.csv", table(stamps(recording), columns))
    return folder, {}


def per_unit(recording, folder):
    columns = {"VOLT 1 [ELM 230.00]": VM / 200, "FREQ 1 [ELM 230.00]": FREQ / 60 - 1, "Oil": IM}
    return write_rows(folder / "run.csv", table(stamps(ELM), columns)), {"nominal_hz": 60}


@pytest.mark.parametrize(
    "write", [*exports.WRITERS, exports.comtrade, capture, contest, one_name_in_two_files, per_unit]
)
def test_the_unedited_mapping_of_each_format_reads_as_none_does(write, written, tmp_path_factory):
    path, options = write(BOTH, tmp_path_factory.mktemp("export"))
    xr.testing.assert_identical(fo.read(path, mapping=written(path, **options)), fo.read(path, **options))


def test_the_unedited_mapping_of_drawn_exports_reads_as_none_does(written, tmp_path_factory):
    def outcome(path, **options):
        try:
            return fo.read(path, **options)
        except fo.InputError:
            return xr.Dataset()

    for _, scheme, fleet, rng in naming.draws(DEVELOPED, 15, seed=8):
        path = naming.write_export(fleet, scheme, tmp_path_factory.mktemp("export"), rng)
        xr.testing.assert_identical(outcome(path, mapping=written(path)), outcome(path))


def phases(pattern, marks, size=VM * 1000, angle=VA):
    columns = {}
    for mark, third, share in zip(marks, (*THIRDS, 0), (1.02, 0.99, 0.99, 1), strict=False):
        columns[pattern.format(mark, "Mag")] = size * share
        columns[pattern.format(mark, "Ang")] = (angle + third + 180) % 360 - 180
    return columns


@pytest.mark.parametrize(("marks", "listed"), [("ABC1", "1"), ("ABC", "A")])
def test_a_mapping_of_an_earlier_release_lists_only_the_phasor_that_it_used(read_rows, tmp_path, marks, listed):
    (mapping := tmp_path / "m.toml").write_text(f"""
        channels."ELM V{listed} Mag" = {{variable = "vm", terminal = "{{file}}", unit = "V"}}
        channels."ELM V{listed} Ang" = {{variable = "va", terminal = "{{file}}", unit = "degree"}}
        terminals."{{file}}" = {{site = "{{file}}", toward = ""}}
    """)
    rows = table(stamps(ELM), phases("ELM V{} {}", marks))
    xr.testing.assert_identical(read_rows(rows, mapping=mapping), read_rows(rows))
    assert_same(read_rows(rows, mapping=mapping), ELM[["vm", "va"]], atol=1e-4)


def test_a_mapping_can_put_a_phase_in_place_of_the_positive_sequence(read_rows, tmp_path):
    (mapping := tmp_path / "m.toml").write_text('channels."ELM VB Mag".terminal = "ELM"')
    found = read_rows(table(stamps(ELM), phases("ELM V{} {}", "ABC1")), mapping=mapping)
    np.testing.assert_allclose(found.vm[0], VM * 0.99, rtol=1e-6)


DOUBTS = {
    "line to line": (
        phases("V{} {}", ("AB", "BC", "CA"), VM * 1000 * 3**0.5 / 1.02, VA + 30) | {"F": FREQ},
        {"VAB Mag": {"terminal": "ELM", "scale": 0.57735}, "VAB Ang": {"terminal": "ELM", "offset": -30}},
        ["vm", "va"],
    ),
    "phases or whole circuits": (
        phases("V{} {}", "123") | {"Feeder I Mag": IM, "Feeder I Ang": IA, "F": FREQ},
        {name: {"terminal": "ELM:Feeder"} for name in ("Feeder I Mag", "Feeder I Ang")},
        ["im", "ia"],
    ),
    "no voltage is recognised": (
        {"Napeti": VM * 1000, "F": FREQ},
        {"Napeti": {"variable": "vm", "terminal": "ELM"}},
        ["vm", "freq"],
    ),
    "which voltage or current": (
        {"ELM-PM1": VM * 40, "ELM-PA1": VA, "ELM-FQ": FREQ},
        {"ELM-PM1": {"variable": "vm", "terminal": "ELM", "scale": 25, "unit": "V"}}
        | {"ELM-PA1": {"variable": "va", "terminal": "ELM"}},
        ["vm", "va", "freq"],
    ),
}


@pytest.mark.parametrize("cause", DOUBTS)
def test_a_doubt_stands_under_the_written_mapping_until_that_is_edited_as_advised(written, tmp_path, cause):
    columns, edits, variables = DOUBTS[cause]
    mapping = written(path := write_rows(tmp_path / "ELM.csv", table(stamps(ELM), columns)))
    for options in ({}, {"mapping": mapping}):
        with pytest.raises(fo.InputError, match=f"{cause}.*--write-mapping"):
            fo.read(path, **options)
    content = tomllib.loads(mapping.read_text())
    for name, edit in edits.items():
        content["channels"][name] |= edit
    mapping.write_text(tomli_w.dumps(content))
    found = fo.read(path, mapping=mapping)
    for name in variables:
        np.testing.assert_allclose((found[name][0] - ELM[name].values[0] + 180) % 360, 180, atol=1e-3)


@pytest.mark.parametrize(
    ("columns", "first", "advice", "then"),
    [
        ({"F": FREQ / 60 - 1}, {"nominal_hz": 60}, r"--unit freq=UNIT.*pu \(per unit", {"units": {"freq": "pu"}}),
        ({"F (pu)": FREQ / 60}, {}, "--nominal-hz", {"nominal_hz": 60}),
        ({"F (Hz)": FREQ / 60 - 1, "VA": VA}, {"nominal_hz": 60}, "--unit freq=pu", {"units": {"freq": "pu"}}),
        ({"F (Hz)": FREQ / 60, "VA": VA}, {"nominal_hz": 60}, "--unit freq=pu", {"units": {"freq": "pu"}}),
        (
            {"F": FREQ - 60, "VA": VA},
            {"nominal_hz": 60, "units": {"freq": "mHz"}},
            "freq=Hz",
            {"units": {"freq": "Hz"}},
        ),
        ({"F": FREQ}, {"nominal_hz": 60, "units": {"freq": "pu"}}, "--unit freq=Hz", {"units": {"freq": "Hz"}}),
        ({"F": FREQ}, {"nominal_hz": 50}, "--nominal-hz 60", {"nominal_hz": 60}),
    ],
)
def test_the_advice_for_a_frequency_gives_the_true_one(read_rows, columns, first, advice, then):
    with pytest.raises(fo.InputError, match=advice):
        read_rows(table(stamps(ELM), columns), **first)
    assert_same(read_rows(table(stamps(ELM), columns), **first | then), ELM[["freq"]])


@pytest.mark.parametrize(
    ("columns", "advice", "text", "variable"),
    [
        ({"IM (A)": -IM}, "scale = -1", 'channels."IM (A)".scale = -1', "im"),
        ({"F (Hz)": FREQ * 2}, "its `scale`", 'channels."F (Hz)".scale = 0.5', "freq"),
        ({"VM (kV)": np.sin(IM), "F": FREQ}, '"ignore"', 'channels."VM (kV)".variable = "ignore"', "freq"),
        (
            {"ELM VM (pu)": VM / 200, "OAK VM (kV)": VM},
            "a `scale` and a `unit`",
            'channels."ELM VM (pu)" = {scale = 200, unit = "kV"}',
            "vm",
        ),
    ],
)
def test_the_advice_for_odd_values_gives_the_true_ones(read_rows, tmp_path, columns, advice, text, variable):
    with pytest.raises(fo.InputError, match=advice):
        read_rows(table(stamps(ELM), columns))
    (mapping := tmp_path / "m.toml").write_text(text)
    assert_same(read_rows(table(stamps(ELM), columns), mapping=mapping).sel(terminal=["ELM"]), ELM[[variable]])


def test_read_takes_every_option_of_the_command(read_rows):
    options = inspect.signature(inspect_command).parameters.keys() - {"files", "write_mapping", "output_format"}
    assert options <= inspect.signature(fo.read).parameters.keys()
    assert read_rows(exports.one_pmu_table(ELM), terminal="OAK").site.item() == "OAK"
