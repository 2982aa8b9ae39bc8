"""Tables in which each tag has a time column of its own."""

from itertools import zip_longest

import numpy as np
import pytest

from fo_pipeline.readers.formats import delimited
from tests.support import exports
from tests.support.exports import assert_same, channels, one_pmu_table, sample, stamps

ELM = sample(["ELM"], frames=450)
VALUES = channels(ELM, lambda _, name: name)
STAMPS = stamps(ELM)
UNIX = (ELM.time.values.view("i8") / 1e9).round(4).tolist()
# For a tag and its number: the names of its columns, and a row of them from a frame's number and value.
LAYOUTS = {
    "one name": lambda tag, _: (["Timestamp", tag], lambda n, value: [STAMPS[n], value]),
    "as pandas numbers them": lambda tag, k: ([f"Time{f'.{k}' * bool(k)}", tag], lambda n, value: [UNIX[n], value]),
    "named for the tag": lambda tag, _: ([f"{tag} Time", f"{tag}"], lambda n, value: [STAMPS[n], value]),
    "the tag over its times": lambda tag, _: ([tag, ""], lambda n, value: [STAMPS[n], value]),
    "no names": lambda tag, _: (["", tag], lambda n, value: [STAMPS[n], value]),
    "after the values": lambda tag, _: ([tag, "Timestamp"], lambda n, value: [value, STAMPS[n]]),
    "with a date each": lambda tag, _: (["Date", "Time", tag], lambda n, value: [*STAMPS[n].split(), value]),
    "with a tag each": lambda tag, _: (["Tag", "Time", "Value"], lambda n, value: [tag, STAMPS[n], value]),
}


def side_by_side(layout, lost):
    """Each tag's rows close up where it lacks some."""
    blocks = []
    for number, (name, values) in enumerate(VALUES.items()):
        names, row = LAYOUTS[layout](f"ELM.{exports.TAGS[name]}", number)
        blocks.append([names, *(row(n, value) for n, value in enumerate(values) if n not in lost.get(name, ()))])
    blank = [""] * len(blocks[0][0])
    return [[cell for part in row for cell in part] for row in zip_longest(*blocks, fillvalue=blank)]


def without(lost):
    return ELM.assign({name: ELM[name].where(~np.isin(np.arange(450), frames)) for name, frames in lost.items()})


@pytest.mark.parametrize("layout", LAYOUTS)
def test_each_tag_keeps_its_own_time(read_rows, monkeypatch, layout):
    monkeypatch.setattr(delimited, "BLOCK_BYTES", 20_000)
    monkeypatch.setattr(delimited, "BLOCK_ROWS", 1)
    lost = {"vm": range(400, 406), "im": range(350, 440)}
    assert_same(read_rows(side_by_side(layout, lost)), without(lost))


@pytest.mark.parametrize("layout", LAYOUTS)
def test_tags_that_part_in_the_first_rows_and_one_that_is_empty(read_rows, layout):
    lost = {"va": range(7), "freq": range(450), "ia": range(20, 25)}
    assert_same(read_rows(side_by_side(layout, lost)), without(lost).drop_vars("freq"))


@pytest.mark.parametrize("layout", ["one name", "named for the tag"])
@pytest.mark.parametrize(("place", "name"), [(1, "vm"), (5, "freq"), (9, "ia")])
def test_a_time_column_whose_values_were_left_out(read_rows, layout, place, name):
    lost = {"vm": range(400, 406), "im": range(350, 440)}
    rows = [row[:place] + row[place + 1 :] for row in side_by_side(layout, lost)]
    assert_same(read_rows(rows), without(lost).drop_vars(name))


@pytest.mark.parametrize("place", [1, 6])
def test_a_time_of_arrival_is_no_tags_time(read_rows, place):
    rows = one_pmu_table(ELM)
    for row, late in zip(rows, ["Received", *stamps(ELM.assign_coords(time=ELM.time + 10**9))], strict=True):
        row.insert(place, late)
    assert_same(read_rows(rows), ELM)
