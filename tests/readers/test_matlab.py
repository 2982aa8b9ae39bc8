"""MATLAB files. SciPy writes version 5 apart from the reader's package, which alone can write 7.3 and tables."""

import h5py
import numpy as np
import pandas as pd
import pytest
import scipy.io

import fo_pipeline as fo
from fo_pipeline.readers.formats.matlab.loading import mat_io
from tests.support import exports
from tests.support.command import fo_pipeline
from tests.support.exports import assert_same, channels, sample, stamps

BOTH = sample()
ELM = BOTH.isel(terminal=[0])
TIMES = BOTH.time.values
SECONDS = (TIMES - TIMES[0]) / np.timedelta64(1, "s")
UNIX = TIMES.view("i8") / 1e9
DATENUM = UNIX / 86_400 + 719_529
START = {"start": TIMES[0]}
NAMES = {"vm": "Vm", "va": "Va", "freq": "f", "im": "Im", "ia": "Ia"}
MATRICES = {NAMES[name]: BOTH[name].values.T.astype(float) * (1000 if name == "vm" else 1) for name in NAMES}
TAGGED = channels(BOTH, lambda pmu, name: f"{pmu}.{exports.TAGS[name]}")
DATA = np.array(list(TAGGED.values())).T
TYPES = list(exports.JSIS_TYPES.values())
UNITS = ["V", "DEG", "Hz", "A", "DEG"]


def cell(rows):
    cells = np.empty(np.shape(rows := np.atleast_2d(np.array(rows, object))), object)
    for place, one in np.ndenumerate(rows):
        cells[place] = np.array([one]) if isinstance(one, str) else np.array([[one]])
    return cells


def structs(*elements):
    array = np.empty((1, len(elements)), [(name, object) for name in elements[0]])
    for place, fields in enumerate(elements):
        array[0, place] = tuple(fields.values())
    return array


def vectors(place):
    return {name: values[:, [place]] for name, values in MATRICES.items()}


def phasors(kind):
    return MATRICES[f"{kind}m"] * np.exp(1j * np.deg2rad(MATRICES[f"{kind}a"]))


def archive_walker(place, pmu):
    return {
        "PMU_Name": np.array([pmu]),
        "Signal_Time": structs({"Signal_datenum": DATENUM[:, None], "Time_String": cell(stamps(BOTH)).T}),
        "Signal_Name": cell([f"{pmu}.{code}" for code in TYPES]),
        "Signal_Type": cell(TYPES),
        "Signal_Unit": cell(UNITS),
        "Data": DATA[:, 5 * place : 5 * place + 5],
    }


PMUS = list(enumerate(["ELM", "OAK"]))
LABELS = {"names": cell(["ELM", "OAK"])}
FOUR_ROWS = [["Time", *(f"{pmu}.{code}" for _, pmu in PMUS for code in TYPES)], ["T", *TYPES * 2], ["sec", *UNITS * 2]]
WORKSPACES = {
    "a matrix for each quantity": {"t": UNIX[:, None], **LABELS, **MATRICES, "Ybus": np.eye(12)},
    "a row for each PMU": {"time": DATENUM[None], "buses": np.array(["ELM", "OAK"])}
    | {name: values.T for name, values in MATRICES.items()},
    "complex phasors in a struct": {
        "out": structs({"t": UNIX[None], "V": phasors("V"), "I": phasors("I"), "freq": MATRICES["f"], **LABELS})
    },
    "a rate and a start": {"fs": np.array([[30.0]]), "start_time": np.array(["2026-03-17 06:00:00"]), **LABELS}
    | MATRICES,
    "a vector for each tag": {"time": UNIX[:, None]} | {k.replace(".", "_"): np.array([v]) for k, v in TAGGED.items()},
    "a struct for each PMU": {pmu: structs({"t": UNIX[:, None], **vectors(place)}) for place, pmu in PMUS},
    "an array of structs": {
        "t": UNIX[:, None],
        "pmu": structs(*({"name": np.array([pmu]), **vectors(place)} for place, pmu in PMUS)),
    },
    "signals with types and units": {"PMU": structs(*(archive_walker(place, pmu) for place, pmu in PMUS))},
    "tags beside a matrix": {"t": UNIX[:, None], "data": DATA, "channels": cell(list(TAGGED))},
    "time among the tags": {"data": np.c_[UNIX, DATA], "colheaders": cell(["Time", *TAGGED])},
    "importdata": {"A": structs({"data": np.c_[UNIX, DATA], "textdata": cell(FOUR_ROWS)})},
    "importdata with stamps": {
        "data": DATA,
        "textdata": cell([["Time", *TAGGED], *([stamp] + [""] * 10 for stamp in stamps(BOTH))]),
    },
    "readcell": {"raw": cell(exports.table(stamps(BOTH), TAGGED))},
    "Simulink": {
        "logs": structs(
            {
                "time": UNIX[:, None],
                "signals": structs(*({"values": np.array([v]).T, "label": np.array([k])} for k, v in TAGGED.items())),
            }
        )
    },
}
OBJECTS = {
    "a timetable": {"T": pd.DataFrame(TAGGED, index=TIMES)},
    "a table for each PMU": {
        pmu: pd.DataFrame({"Time": TIMES} | {name: one.ravel() for name, one in vectors(place).items()})
        for place, pmu in PMUS
    },
    "datetimes and strings": {"when": TIMES[:, None], "names": np.array([["ELM", "OAK"]], "T"), **MATRICES},
}


@pytest.fixture
def read(tmp_path):
    def read(variables, mapping="", version="5", **options):
        if version == "5":
            scipy.io.savemat(tmp_path / "ELM.mat", variables, do_compression=True)
        else:
            mat_io().save_to_mat(tmp_path / "ELM.mat", variables, version=version)
        (tmp_path / "mapping.toml").write_text(mapping)
        return fo.read(tmp_path / "ELM.mat", mapping=tmp_path / "mapping.toml", **options)

    return read


def halved(array):
    return array.copy(data=array.values / 2)


def assert_close(found, expected):
    assert_same(found, expected, atol=5e-5)


@pytest.mark.parametrize("version", ["5", "v7.3"])
@pytest.mark.parametrize("layout", WORKSPACES)
def test_arrays_that_explain_themselves(read, layout, version):
    assert_close(read(WORKSPACES[layout], version=version), BOTH)


@pytest.mark.parametrize("version", ["v7", "v7.3"])
@pytest.mark.parametrize("layout", OBJECTS)
def test_tables_and_other_objects(read, layout, version):
    assert_close(read(OBJECTS[layout], version=version), BOTH)


def test_version_7_3_as_plain_hdf5_tools_write_it(tmp_path):
    with h5py.File(tmp_path / "ELM.mat", "w", userblock_size=512) as file:
        for name, values in {"t": UNIX[:, None], **vectors(0)}.items():
            file.create_dataset(name, data=values.T).attrs["MATLAB_class"] = np.bytes_("double")
    with (tmp_path / "ELM.mat").open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(116) + bytes(8) + b"\0\2IM")
    assert_close(fo.read(tmp_path / "ELM.mat"), ELM)
    with h5py.File(tmp_path / "ELM.mat", "r+") as file:
        file["other"] = h5py.ExternalLink(str(tmp_path / "other.h5"), "/")
    with pytest.raises(fo.InputError, match="kept elsewhere"):
        fo.read(tmp_path / "ELM.mat")


def test_columns_with_no_labels_are_numbered_and_what_is_left_out_is_listed(read, said):
    found = read({"t": SECONDS, **MATRICES, "Vm_smooth": MATRICES["Vm"] + 1, "cube": np.ones((90, 2, 2))}, **START)
    assert_close(found, BOTH.assign_coords(site=("terminal", ["PMU 1", "PMU 2"])))
    assert all(text in said() for text in ("no labels", "'Vm_smooth'", "'cube'"))


def test_lines_are_not_paired_with_buses_by_their_place(read):
    lines = {name: MATRICES[name][:, [0, 1, 1]] for name in ("Im", "Ia")}
    wiring = "".join(f'[channels."{name}(3)"]\nterminal = "PMU 2"\n' for name in lines)
    ignored = "".join(f'[channels."{name}({n})"]\nvariable = "ignore"\n' for name in lines for n in (1, 2))
    found = read({"t": UNIX, **MATRICES, **lines}, wiring + ignored)
    assert found.im.count("time").to_series().to_dict() == {"PMU 1": 0, "PMU 2": 90}


def test_one_entry_of_a_mapping_names_a_whole_array(read):
    variables = {"t": UNIX, **LABELS, "U": BOTH.vm.values.T / 2, "x": np.deg2rad(BOTH.va.values.T.astype(float))}
    mapping = '[channels.U]\nunit = "kV"\nscale = 2\n[channels.x]\nvariable = "va"\nunit = "rad"'
    assert_close(read(variables, mapping), BOTH[["vm", "va"]])
    assert_close(read(variables, '[channels.x]\nvariable = "ignore"', units={"vm": "kV"}), BOTH[["vm"]].map(halved))


def test_a_bare_matrix_gives_a_mapping_that_serves_once_edited(read, tmp_path):
    with pytest.raises(fo.InputError, match=r"no channel is recognised among 'data\(2\)'.*--write-mapping"):
        read({"data": np.c_[SECONDS, DATA[:, :5]]})
    fo_pipeline("inspect", tmp_path / "ELM.mat", "--write-mapping", tmp_path / "written.toml", expect=2)
    text = (tmp_path / "written.toml").read_text()
    for name in NAMES:
        text = text.replace('variable = "ignore"\nterminal = ""', f'variable = "{name}"\nterminal = "ELM"', 1)
    assert_close(read({"data": np.c_[SECONDS, DATA[:, :5]]}, text, **START), ELM)


def test_arrays_with_no_times_are_refused_and_each_remedy_works(read):
    with pytest.raises(fo.InputError, match=r"no times are found among 'Vm 90x1'.*--rate.*time_column.*data\(1\)"):
        read(vectors(0) | {"x": SECONDS})
    assert_close(read(vectors(0), rate=30, **START), ELM)
    assert_close(read(vectors(0) | {"x": SECONDS}, 'time_column = "x"', **START), ELM)
    mapping = 'time_column = "data(2)"\n[channels."data(1)"]\nvariable = "freq"'
    assert_close(read({"data": np.c_[MATRICES["f"][:, 0], UNIX]}, mapping), ELM[["freq"]])


def test_a_damaged_file_is_refused(read, tmp_path):
    read(WORKSPACES["a matrix for each quantity"])
    (tmp_path / "cut.mat").write_bytes((tmp_path / "ELM.mat").read_bytes()[:-900])
    with pytest.raises(fo.InputError, match="cannot be read as a MATLAB file"):
        fo.read(tmp_path / "cut.mat")
