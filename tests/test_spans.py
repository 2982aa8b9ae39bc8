from itertools import pairwise

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from fo_pipeline.spans import Span, overlaps, union, without

HOUR = np.timedelta64(1, "h")
EPOCH = np.datetime64(0, "ns")
span = st.tuples(st.integers(-30, 30), st.integers(-30, 30)).map(lambda hours: Span(*(EPOCH + h * HOUR for h in hours)))
spans = st.lists(span, max_size=6)


def hours(spans):
    return [hour for hour in range(-30, 30) for span in spans if EPOCH + hour * HOUR in span]


@given(spans)
def test_a_union_holds_each_instant_once_in_spans_that_do_not_touch(given):
    merged = union(given)
    assert hours(merged) == sorted(set(hours(given)))
    assert all(one.end < other.start for one, other in pairwise(merged))


@given(spans, spans)
def test_without_is_the_difference_of_sets(given, holes):
    assert hours(without(given, holes)) == sorted(set(hours(given)) - set(hours(holes)))


@given(span, spans)
def test_overlaps_means_a_shared_instant(one, others):
    assert overlaps(one, union(others)) == bool(set(hours([one])) & set(hours(others)))


@given(span, st.sampled_from([2, 3, 24]))
def test_a_cut_loses_nothing_and_falls_on_multiples_of_the_step(whole, step):
    pieces = whole.cut(step * HOUR)
    assert hours(pieces) == hours([whole])
    assert [{hour // step for hour in hours([piece])} for piece in pieces] == [
        {number} for number in sorted({hour // step for hour in hours([whole])})
    ]
