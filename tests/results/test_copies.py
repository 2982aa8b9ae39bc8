"""Copies whose parts are of different ages, lost tables, and flipped bits. None passes for a sound store."""

import random
import shutil

import pytest

import fo_pipeline as fo
from fo_pipeline.rating.history import EventHistory
from fo_pipeline.results import ResultsStore
from fo_pipeline.results.reviews import mark
from fo_pipeline.results.storing.mending import verify
from fo_pipeline.storage import StorageError
from tests.support import writers
from tests.support.results import alarm, audit, block, contents, event, mode, outside_rows

DAYS = 4
RUNNING = event(71, minutes=60, ongoing=True, severity="minor")
FINISHED = event(71, minutes=300, severity="minor")


def audit_day(url, day, *, is_late=True):
    """Late data change the answers of day 1, and end the event of day 2."""
    first, late = 24 * day, is_late and day == 1
    events = [event(first + 1 + late, ("Birch", "Alder") if late else ("Alder", "Birch"))]
    events += [FINISHED if is_late else RUNNING] if day == 2 else []
    found = {"modes": [mode(first, 0.4 + late)], "alarms": [alarm(first + 1 + late)], "shares": {"T1": 1 - late / 2}}
    audit(url, first, first + 24, events, revision=str(late), **found)


def catch_up(url):
    """What an audit would find due. Returns the days."""
    store = ResultsStore(url)
    store.prepare()
    sound = {record.start for record in store.ranges() if record.status == "audited" and is_current(record)}
    due = [day for day in range(DAYS) if block(24 * day, 0)[0] not in sound]
    for day in due:
        audit_day(url, day)
    if any(row["ongoing"] for row in outside_rows(url, "events")):
        carry_on(url)
    return due


def is_current(record):
    return record.revision == str(record.start == block(24, 0)[0])


def carry_on(url):
    ResultsStore(url).carry_on(RUNNING.event_id, EventHistory.of(FINISHED), block(72, 0)[0], [])


@pytest.fixture(scope="module")
def ages(tmp_path_factory):
    """The store before a night, before each commit of that night, and after it."""
    folder, ages = tmp_path_factory.mktemp("ages"), []
    live = folder / "live"

    def keep():
        ages.append(shutil.copytree(live, folder / str(len(ages))))

    for day in range(3):
        audit_day(live, day, is_late=False)
    mark(live, event(1).event_id, "confirmed", note="first")
    with pytest.MonkeyPatch.context() as patch:
        write = writers.delta.write_deltalake
        patch.setattr(writers.delta, "write_deltalake", lambda *rest, **options: (keep(), write(*rest, **options)))
        audit_day(live, 3)
        audit_day(live, 1)
        carry_on(live)
        mark(live, event(73).event_id, "false", note="second")
    keep()
    return ages


@pytest.fixture(scope="module")
def wanted(ages):
    return contents(ages[-1])


@pytest.fixture
def store(ages, tmp_path):
    return shutil.copytree(ages[-1], tmp_path / "results")


def take(name, source, store):
    shutil.rmtree(store / name)
    shutil.copytree(source / name, store / name)


def mend(store):
    findings = list(verify(store))
    assert all(is_mended for is_mended, _ in findings)
    assert list(verify(store)) == []
    return findings


@pytest.mark.parametrize(
    ("name", "due"),
    [("events", [1, 2, 3]), ("ranges", [1, 2, 3]), ("journal", [1, 2, 3]), ("candidates", [])],
)
def test_a_table_that_is_older_than_the_rest_is_refused_and_its_nights_are_due(ages, wanted, store, name, due):
    take(name, ages[0], store)
    with pytest.raises(StorageError, match=f"`{name}` is older.*verify"):
        audit_day(store, 3)
    if name == "events":
        with pytest.raises(StorageError, match="verify"):
            fo.load_events(store)
    assert mend(store)
    assert catch_up(store) == due
    assert contents(store) == wanted


def test_ranges_that_are_newer_than_the_rest_vouch_for_nothing(ages, wanted, tmp_path):
    store = shutil.copytree(ages[0], tmp_path / "results")
    take("ranges", ages[-1], store)
    with pytest.raises(StorageError, match="verify"):
        fo.load_events(store)
    assert mend(store)
    assert catch_up(store) == [1, 3]
    assert contents(store) | {"reviews": None} == wanted | {"reviews": None}


@pytest.mark.parametrize("seed", range(4))
def test_a_copy_whose_every_part_has_an_age_of_its_own_is_made_whole(ages, wanted, tmp_path, seed):
    draw, store = random.Random(seed), tmp_path / "results"
    for name in sorted(path.name for path in ages[-1].iterdir()):
        age = draw.randrange(len(ages))
        for part in ("*.parquet", "_delta_log/*", "_reached", "*.json"):
            age = min(max(age + draw.choice([-9, 0, 0, 9]), 0), len(ages) - 1)
            for path in ages[age].glob(f"{name}/{part}"):
                (copy := store / path.relative_to(ages[age])).parent.mkdir(parents=True, exist_ok=True)
                shutil.copy(path, copy)
    assert mend(store)
    catch_up(store)
    now = contents(store)
    assert now | {"reviews": None} == wanted | {"reviews": None}
    assert now["reviews"] in (wanted["reviews"], wanted["reviews"][:1])


def test_a_copy_that_missed_a_compactions_file_goes_back_to_the_files_before_it(wanted, store):
    before = set(store.glob("*/*.parquet"))
    ResultsStore(store).compact()
    assert contents(store) == wanted
    for path in set(store.glob("*/*.parquet")) - before:
        path.unlink()
    assert mend(store)
    assert catch_up(store) == []
    assert contents(store) == wanted


def test_a_new_mark_does_not_overwrite_one_that_only_its_spare_has(ages, store):
    take("reviews", ages[0], store)
    mark(store, event(49).event_id, "confirmed", note="third")
    assert mend(store)
    assert fo.query("FROM reviews ORDER BY number", store)["note"].tolist() == ["first", "second", "third"]


@pytest.mark.parametrize(
    "names", ["escalations", "modes alarms loud_hours unsound_hours event_days escalations", "journal", "ranges"]
)
def test_a_lost_table_is_not_made_anew(wanted, store, names):
    for name in names.split():
        shutil.rmtree(store / name)
    with pytest.raises(StorageError, match=r"is missing.*verify"):
        audit_day(store, 3)
    assert not any((store / name).exists() for name in names.split())
    assert mend(store)
    catch_up(store)
    assert contents(store) == wanted


def test_a_change_that_is_under_way_does_not_vouch_for_events_that_were_lost(ages, wanted, tmp_path):
    half_way = next(age for age in ages if len(list(age.glob("events/*.parquet"))) == 4)
    store = shutil.copytree(half_way, tmp_path / "results")
    (new,) = {path.name for path in store.glob("events/*.parquet")} - {path.name for path in ages[0].glob("events/*")}
    (store / "events" / new).unlink()
    assert mend(store)
    catch_up(store)
    assert contents(store)["events"] == wanted["events"]


def flip(path, after):
    content = bytearray(path.read_bytes())
    content[content.index(after) + len(after)] ^= 1
    path.write_bytes(content)


@pytest.mark.parametrize(
    ("pattern", "after", "is_read"),
    [
        ("modes/*.parquet", b"delta-r", False),
        ("reviews/*.parquet", b"delta-r", True),
        ("journal/*.parquet", b"delta-r", False),
        ("events/_delta_log/*4.json", b'\\"start\\":\\"202', True),
        ("events/_delta_log/*0.json", b'"fo_pipeline.format":"', True),
        ("reviews/_delta_log/*1.json", b'"timestamp":1', True),
        ("ranges/_reached", b".parquet", False),
        ("spare_reviews/1.json", b'"note": "', False),
    ],
)
def test_a_flipped_bit_that_leaves_a_file_readable_is_found(wanted, store, pattern, after, is_read):
    flip(max(store.glob(pattern)), after)
    if is_read:
        with pytest.raises(StorageError, match=r"damaged.*verify"):
            fo.load_events(store)
    assert mend(store)
    catch_up(store)
    assert contents(store) == wanted


def test_damaged_rows_are_not_copied_into_a_sound_file(tmp_path):
    audit(tmp_path, 0, 24, [event(1), event(5)])
    (path,) = tmp_path.glob("events/*.parquet")
    audit(tmp_path, 24, 48, [event(25)])
    flip(path, b"delta-r")
    for rewrite in (ResultsStore(tmp_path).compact, lambda: audit(tmp_path, 4, 6)):
        with pytest.raises(StorageError, match=f"{path.name} is damaged"):
            rewrite()
    assert mend(tmp_path)
    assert [record.status for record in ResultsStore(tmp_path).ranges()] == ["failed", "audited"]
