"""Kills, a full disk and rival writers. The tables are always checked through Polars, with none of our code."""

import random
import shutil
import signal
import time
from contextlib import ExitStack

import pytest

from fo_pipeline.results import ResultsStore
from tests.support import writers
from tests.support.results import audit, contents, event, outside_rows
from tests.support.writers import COMMITS, assert_whole, before_commit, first, second


@pytest.fixture(scope="module")
def template(tmp_path_factory):
    folder = tmp_path_factory.mktemp("template")
    first(folder)
    return folder


@pytest.fixture(scope="module")
def undisturbed(template, tmp_path_factory):
    folder = shutil.copytree(template, tmp_path_factory.mktemp("undisturbed") / "results")
    second(folder)
    return contents(folder)


@pytest.fixture
def store(template, tmp_path):
    return str(shutil.copytree(template, tmp_path / "results"))


@pytest.fixture(params=["disk", "s3"])
def url(request, tmp_path):
    return request.getfixturevalue("s3") if request.param == "s3" else str(tmp_path / "results")


@pytest.mark.parametrize("commits_done", range(1, COMMITS))
def test_a_writer_killed_between_commits_is_finished_by_the_next(store, undisturbed, commits_done):
    with writers.process("die_at", store, commits_done) as child:
        assert child.wait() == -signal.SIGKILL
    assert_whole(store)
    left = contents(store)
    if left["ranges"] == undisturbed["ranges"]:  # a range never vouches for results that are not there
        assert left == undisturbed
    ResultsStore(store).prepare()
    assert contents(store) == undisturbed


def test_kills_at_random_moments_lose_and_repeat_nothing(url, undisturbed):
    first(url)
    delays = random.Random(1)
    for _ in range(2):
        with writers.process("alternate", url) as child:
            child.stdout.readline()
            time.sleep(delays.uniform(0.05, 0.6))
            assert child.poll() is None
        assert_whole(url)
    first(url)
    second(url)
    assert contents(url) == undisturbed


def test_a_write_that_finds_no_space_fails_clearly_and_a_rerun_mends_it(template, tmp_path, undisturbed):
    stores = [shutil.copytree(template, tmp_path / str(number)) for number in range(COMMITS)]
    with writers.process("run_out_of_space", *stores) as child:
        errors = child.communicate()[0].splitlines()
    assert child.returncode == 0
    for store, error in zip(stores, errors, strict=True):
        assert str(store) in error
        assert "File too large" in error
        assert_whole(store)
        second(store)
        assert contents(store) == undisturbed


@pytest.mark.parametrize("overtaken_at", range(COMMITS))
def test_a_slow_writer_cannot_undo_one_that_overtook_it(store, template, tmp_path, overtaken_at):
    def quiet(url):
        audit(url, 0, 13, shares={"T3": 1})

    with before_commit(overtaken_at, lambda: quiet(store)):
        second(store)

    in_turn = shutil.copytree(template, tmp_path / "in turn")
    for write in (quiet, second) if overtaken_at == 0 else (second, quiet):
        write(in_turn)
    assert contents(store) == contents(in_turn)


def test_rivals_on_a_new_store_leave_one_whole_answer_while_it_is_compacted(url):
    with ExitStack() as stack:
        children = [stack.enter_context(writers.process("race", url, name)) for name in range(3)]
        for child in children:
            child.stdout.readline()
        for child in children:
            print(file=child.stdin, flush=True)
        while any(child.poll() is None for child in children):
            ResultsStore(url).compact()
            time.sleep(1)
        assert [child.returncode for child in children] == [0, 0, 0]

    assert_whole(url)
    tables = contents(url)
    winner = min(tables["ranges"], key=lambda row: row["start"])["archive"].removeprefix("/")
    expected = [event(hour).event_id for hour in (1, 2 + int(winner), *range(24, 27))]
    assert [row["event_id"] for row in tables["events"]] == expected
    assert {row["event_id"] for row in tables["candidates"]} == set(expected)
    assert [row["site"] for row in tables["events"][:2] + tables["candidates"][:2]] == [winner] * 4
    assert [row["terminal"] for row in outside_rows(url, "availability") if row["day"].day == 1] == [winner]
