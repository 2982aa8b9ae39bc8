"""The part of the public surface that shows only in a run: columns, JSON fields and exit codes.

Each is described in the form that surface.py explains.
"""

import csv
import io
import json
import os
import re
import signal
import subprocess

import pyarrow as pa
import pyarrow.parquet as pq

import fo_pipeline as fo
from tests.release import sample
from tests.support.command import COMMAND

_MAPS = ("area_probabilities", "silent_methods", "present", "units")  # their keys are data
_JSON_TYPES = {str: "text", bool: "boolean", int: "number", float: "number", list: "list", dict: "object"}


def of_stores(stores, messages, folder):
    """`stores` and the webhook's `messages` are what `nights.append_and_audit` left."""
    results = stores / "results"
    posts = {"json of the webhook": json_fields(messages[0]), "json of a failed night": json_fields(messages[-1])}
    return sql(results) | macros(results) | delta(results) | printed(stores, folder) | posts


def sql(results):
    """One query, since each opens the store afresh. `stored_events` is how the views reach the table."""
    columns = fo.query("FROM information_schema.columns WHERE table_name <> 'stored_events'", results)
    surface = {}
    for row in columns.sort_values(["table_name", "ordinal_position"]).itertuples():
        surface.setdefault(f"sql {row.table_name}", {}).update(_sql_column(row.column_name, row.data_type))
    between = fo.query("FROM repeat_sources_between('2026-03-01', '2026-04-01')", results)
    return surface | {"sql repeat_sources_between": _named(between.columns)}


def macros(results):
    """The parameters of each, and which severities `at_least` passes."""
    surface = {}
    for macro in fo.query("FROM duckdb_functions() WHERE NOT internal ORDER BY function_name", results).itertuples():
        members = {name: [f"position {position}"] for position, name in enumerate(macro.parameters)}
        surface[f"sql {macro.function_name}()"] = {"(macro)": [macro.function_type], **members}
    pairs = "(VALUES ('minor'), ('moderate'), ('severe'), (NULL)) a(has), (VALUES ('minor'), ('moderate'), ('severe'))"
    rows = fo.query(f"SELECT has, asked, at_least(has, asked) AS passes FROM {pairs} b(asked) ORDER BY ALL", results)
    answers = {f"{row.has}, {row.asked}": [f"gives {row.passes}"] for row in rows.fillna({"has": "null"}).itertuples()}
    return surface | {"sql at_least": answers}


def _sql_column(name, kind):
    """
    >>> _sql_column("flows", 'STRUCT("at" BIGINT, flow DOUBLE)[]')
    {'flows': ['STRUCT[]'], 'flows.at': ['BIGINT'], 'flows.flow': ['DOUBLE']}
    """
    if not (struct := re.fullmatch(r"STRUCT\((.*)\)(\[\])?", kind)):
        return {name: [kind]}
    members, part = {name: [f"STRUCT{struct[2] or ''}"]}, ""
    for piece in struct[1].split(", "):
        part = f"{part}, {piece}" if part else piece
        if part.count("(") == part.count(")"):
            field, _, inner = part.partition(" ")
            members |= _sql_column(name + "." + field.strip('"'), inner)
            part = ""
    return members


def delta(results):
    """What any Delta reader sees of the documented tables."""
    surface = {}
    for table in sample.tables_in(results):
        members = surface[f"delta {table}"] = {}
        for field in sample.stored(results, table).schema:
            members |= _arrow_column(field.name, field.type)
    return surface


def _arrow_column(name, kind):
    is_list = pa.types.is_list(kind)
    item = kind.value_type if is_list else kind
    members = {name: [("list of " if is_list else "") + str(item).partition("<")[0]]}
    for field in item if pa.types.is_struct(item) else ():
        members |= _arrow_column(f"{name}.{field.name}", field.type)
    return members


def printed(stores, folder):
    """The fields of all that prints or writes rows."""
    export, at = sample.write_export("second", folder), ("--results", stores / "results")
    surface = {}
    for arguments in (("analyze", export), ("events", *at), ("query", "FROM marks", *at)):
        as_json, as_csv = (sample.run(*arguments, "--format", name) for name in ("json", "csv"))
        surface[f"json of {arguments[0]}"] = json_fields(json.loads(as_json))
        surface[f"csv of {arguments[0]}"] = _named(next(csv.reader(io.StringIO(as_csv))))
    surface["json of query on modes"] = json_fields(json.loads(sample.run("query", "FROM modes", *at, "--format=json")))
    for name, source in (("an export", export), ("an archive", stores / "archive.zarr")):
        facts = json.loads(sample.run("inspect", source, "--format", "json"))
        surface[f"json of inspect on {name}"] = json_fields(facts)
    sample.run("export", *at, "--output", folder / "answers.parquet")
    surface["parquet of export"] = _named(pq.read_schema(folder / "answers.parquet").names)
    surface["columns of fo.load_events()"] = _named(fo.load_events(stores / "results").columns)
    recording = fo.read(export)
    surface["recording of fo.read()"] = _named(recording.coords) | {
        name: [f"{array.dtype} over {', '.join(array.dims)}", f"in {array.units}"] for name, array in recording.items()
    }
    return surface


def json_fields(document):
    members = {}

    def visit(path, value):
        traits = members.setdefault(path, [])
        if value is not None and (trait := f"holds {_JSON_TYPES[type(value)]}") not in traits:
            traits.append(trait)
        for item in value if isinstance(value, list) else ():
            if isinstance(item, dict):
                visit_keys(path, item)
        if isinstance(value, dict) and not path.endswith(_MAPS):
            visit_keys(path, value)

    def visit_keys(path, record):
        for key, value in record.items():
            visit(f"{path}.{key}", value)

    visit(".", document)
    return {path.removeprefix(".."): traits for path, traits in members.items()}


def _named(names):
    return {name: [] for name in names}


def exit_codes(folder):
    good, bad = sample.write_export("second", folder), folder / "bad.csv"
    bad.write_text("no,measurements\n")
    a_day = ("--start", "2026-03-03", "--end", "2026-03-04")
    cases = {
        "done": ("--version",),
        "unknown flag": ("events", "--no-such-flag"),
        "no such results store": ("events", "--results", folder / "absent"),
        "no export can be read": ("ingest", bad, "--archive", folder / "none.zarr"),
        "one export of two cannot be read": ("ingest", good, bad, "--archive", folder / "some.zarr"),
        "no such terminal to remove": ("remove", "--archive", folder / "some.zarr", *a_day, "--terminal", "Ash 1"),
    }
    codes = {case: _exit_code(*arguments) for case, arguments in cases.items()}
    (folder / "some.zarr/vm/c/0/0").write_bytes(b"damaged")
    codes["a fault is left after verify"] = _exit_code("verify", "--archive", folder / "some.zarr")
    codes["interrupted"] = _interrupted(good, folder / "pipe.toml")
    return {"exit codes": {case: [f"exits {code}"] for case, code in codes.items()}}


def _exit_code(*arguments):
    return subprocess.run([COMMAND, *arguments], capture_output=True, timeout=300).returncode


def _interrupted(export, pipe):
    """Its settings come through a pipe, which holds the command still until Ctrl-C."""
    os.mkfifo(pipe)
    with (
        subprocess.Popen(
            [COMMAND, "analyze", export, "--settings", pipe],
            stderr=subprocess.DEVNULL,
            preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),  # a background job inherits it as ignored
        ) as process,
        pipe.open("w"),
    ):
        process.send_signal(signal.SIGINT)
    return process.returncode
