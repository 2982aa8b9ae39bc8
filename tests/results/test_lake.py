import re
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path

import pytest

import fo_pipeline as fo
from fo_pipeline import storage
from fo_pipeline.results.lake import open_lake
from fo_pipeline.results.read_only import ReadOnlyFiles
from fo_pipeline.results.reviews import mark
from fo_pipeline.results.schema import PUBLIC_TABLES, TABLES
from fo_pipeline.settings import Settings, Site
from fo_pipeline.storage import StorageError
from tests.support.results import HOSTILE, alarm, at, audit, event, exhibits, loud_channel, mode, outside_rows, unsound

EVENTS = [
    event(1, exhibits=exhibits()),
    event(2, hz=0.71, minutes=20),
    event(3, hz=1.4, confidence=0.6),
    event(4, verdict="inconclusive", confidence=0.3),
    event(5, verdict="beyond", beyond_terminal="Tie 1"),
    event(6, ("a'b", *HOSTILE[:2]), hz=0.25),
]


def fill(url):
    settings = Settings(sites={"Alder": Site(area="North", latitude=1, longitude=2)})
    circuits = {"loud": [(1, loud_channel())], "unsound": [unsound(1, 2)]}
    audit(url, 0, 24, EVENTS, settings=settings, modes=[mode(1)], alarms=[alarm(1)], **circuits)
    audit(url, 24, 54, status="no_data", shares={"T1": 0, "T2": 0})
    mark(url, EVENTS[0].event_id, "confirmed")
    return str(url)


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    return fill(tmp_path_factory.mktemp("lake") / "it's a store*?")


def comparable(value):
    """Polars gives a map as a list of pairs or as a dictionary, by its version."""
    if isinstance(value, list) and value and isinstance(value[0], dict) and list(value[0]) == ["key", "value"]:
        return {pair["key"]: pair["value"] for pair in value}
    return value


@pytest.mark.parametrize("place", ["disk", "s3"])
def test_polars_reads_the_same_rows_as_query(request, tmp_path, place):
    url = fill(request.getfixturevalue("s3") if place == "s3" else tmp_path)
    hidden = ("exhibits", "signature", "stretches")
    with open_lake(url) as lake:
        for table in PUBLIC_TABLES:
            ours = lake.rows(f"FROM {table.name}")
            theirs = [
                {name: comparable(value) for name, value in row.items() if name not in hidden}
                for row in outside_rows(url, table.name)
            ]
            assert 0 < len(ours) == len(theirs)
            assert all(row in theirs for row in ours), table.name


@pytest.mark.parametrize(
    ("filters", "hours"),
    [
        ({}, [1, 2, 3, 4, 5, 6]),
        ({"start": at(2), "end": "2026-03-01T05:00+01:00"}, [2, 3]),
        ({"site": "Alder"}, [1, 2, 3, 5]),
        ({"site": "a'b"}, [6]),
        ({"site": "x' OR '1'='1"}, []),
        ({"min_hz": 0.705, "max_hz": 1}, [2]),
        ({"min_confidence": 0.7}, [1, 2, 5, 6]),
    ],
)
def test_filters(results, filters, hours):
    assert fo.load_events(results, **filters)["start"].tolist() == [at(hour) for hour in hours]


def test_repeat_sources_keep_bands_and_ties_apart_and_leave_out_the_inconclusive(results):
    with open_lake(results) as lake:
        rows = lake.rows("SELECT site, beyond_terminal, highest_hz, events, total_duration_s FROM repeat_sources")
    assert [tuple(row.values()) for row in rows] == [
        ("Alder", None, 0.71, 2, 1800),
        ("Alder", "Tie 1", 0.7, 1, 600),
        ("Alder", None, 1.4, 1, 600),
        ("a'b", None, 0.25, 1, 600),
    ]


def test_coverage_and_availability_by_day(results):
    days = fo.query("SELECT audited_hours, no_data_hours, events FROM daily_coverage", results)
    assert days.values.tolist() == [[24, 0, 6], [0, 24, 0], [0, 6, 0]]
    worst = fo.query("FROM terminal_availability", results).iloc[0]
    assert worst.tolist() == ["T2", pytest.approx(12 / 54), 3, 2]
    assert (
        fo.query("SELECT sum(events) AS n FROM monthly_sources WHERE site = ?", results, parameters=["Alder"]).n[0] == 4
    )


@pytest.mark.parametrize(
    "sql",
    [
        "DELETE FROM events",
        "SELECT 1; DROP VIEW events",
        "COPY events TO '{folder}/out.csv'",
        "EXPLAIN ANALYZE COPY events TO '{folder}/out.csv'",
        "ATTACH '{folder}/out.db'",
        "SET enable_external_access = true",
        "FROM read_text('{folder}/private.txt')",
        "FROM no_such_table",
        "",
    ],
)
def test_a_query_only_reads_the_store(results, tmp_path, sql):
    (tmp_path / "private.txt").write_text("not part of the results")
    with pytest.raises(fo.InputError, match="the query"):
        fo.query(sql.format(folder=tmp_path), results)
    assert [path.name for path in tmp_path.iterdir()] == ["private.txt"]


@pytest.mark.parametrize("place", ["disk", "s3"])
def test_a_write_that_passes_for_a_select_changes_nothing(request, tmp_path, place):
    url = request.getfixturevalue("s3") if place == "s3" else str(tmp_path)
    audit(url, 0, 24, EVENTS)
    files, root = storage.filesystem(url)
    before = files.cat(files.find(root))
    (file,) = files.glob(f"{root}/events/*.parquet")
    name = f"events/{file.rpartition('/')[2]}"
    for target in (f"{url}/{name}", f"results://{name}"):
        for options in ("USE_TMP_FILE false", "USE_TMP_FILE true", "OVERWRITE true, PER_THREAD_OUTPUT true"):
            with pytest.raises(fo.InputError, match="the query"):
                fo.query(f"WITH c AS (COPY (SELECT 1) TO '{target}' ({options})) FROM c", url)
    assert files.cat(files.find(root)) == before


def test_threads_that_share_a_file_each_read_where_they_sought(results):
    path = next(Path(results, "events").glob("*.parquet"))
    files = ReadOnlyFiles(results)
    with closing(files.open(files.offer(f"events/{path.name}", path.stat().st_size))) as file:
        file.seek(100)
        with ThreadPoolExecutor(1) as other:
            assert other.submit(lambda: (file.seek(0), file.read(4))).result() == (0, b"PAR1")
        assert file.read(50) == path.read_bytes()[100:150]


def test_no_extension_is_fetched(results):
    sql = "SELECT value FROM duckdb_settings() WHERE name LIKE 'auto%_known_extensions'"
    assert fo.query(sql, results)["value"].tolist() == ["false", "false"]


def test_a_mistyped_store_is_an_error_and_an_empty_one_is_not(tmp_path):
    with pytest.raises(fo.InputError, match="no results store"):
        fo.load_events(tmp_path / "typo")
    assert not list(tmp_path.iterdir())
    with open_lake(tmp_path) as lake:
        assert all(lake.rows(f"FROM {name}") == [] for name in lake.names())


def test_a_damaged_file_is_an_error_and_not_a_quiet_grid(tmp_path):
    audit(tmp_path, 0, 24, EVENTS)
    next(tmp_path.glob("events/*.parquet")).write_bytes(b"damaged")
    with pytest.raises(StorageError, match="events"):
        fo.load_events(tmp_path)


def test_every_table_view_and_column_is_documented(results):
    text = (Path(__file__).parents[2] / "docs" / "tables.md").read_text()
    words = set(re.findall(r"`(\w+)`", text))
    for table in TABLES:
        nested = {name for kind in table.columns.values() for name in re.findall(r"(\w+): ", str(kind))} - {"item"}
        assert {table.name, *table.columns, *nested} - words == set()
    with open_lake(results) as lake:
        for name in lake.names():
            assert {name, *lake.stream(f"FROM {name}").schema.names} - words == set()
