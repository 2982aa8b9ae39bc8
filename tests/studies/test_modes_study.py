from dataclasses import replace

import pytest

from studies import modes as modes_study
from studies.modes import JudgedPole, MeteredCase
from tests.support import results

MODE = results.mode(0)  # damped 5%, give or take 1
HZ = MODE.frequency_hz
CLEAR = {"errors_from_undamped": 9, "peak_height": 9, "free_share": 1}


@pytest.mark.parametrize(
    ("truth", "is_match"), [((1.05 * HZ, 0.05), True), ((1.1 * HZ, 0.05), False), ((HZ, 0.01), False)]
)
def test_a_mode_is_true_only_near_a_true_one(truth, is_match):
    assert modes_study.true_mode(MODE, [truth]) == (truth if is_match else None)


def test_scores_count_the_found_the_false_and_the_covered():
    true = JudgedPole(MODE, "ringdown", CLEAR, (HZ, 0.08))
    false = JudgedPole(replace(MODE, frequency_hz=2 * HZ), "ringdown", CLEAR, None)
    refused = JudgedPole(replace(MODE, frequency_hz=3 * HZ), "ringdown", CLEAR | {"free_share": 0}, (3 * HZ, 0.05))
    case = MeteredCase([true, false, refused], [true.truth, refused.truth])
    assert modes_study.scores([case]) == ["1", "50% of 2", "2", "1", "3.0", "0%", "100%"]


def test_a_derived_limit_parts_the_true_from_the_false():
    true = JudgedPole(MODE, "ringdown", CLEAR | {"free_share": 0.85}, (HZ, 0.05))
    false = JudgedPole(MODE, "ringdown", CLEAR | {"free_share": 0.75}, None)
    assert modes_study.derived_limits([true, false], "ringdown")["free_share"] == 0.8


def test_the_quick_study_prints_a_row_for_each_population_that_it_draws(capsys):
    modes_study.main(["--quick"])
    rows = {line.split(" | ")[0][2:]: line.split(" | ")[1:] for line in capsys.readouterr().out.splitlines()[2:]}
    assert list(rows) == [name for name, (_, count) in modes_study.POPULATIONS.items() if count >= 40]
    assert rows["One meter, noise alone"][2] == "0"
    assert int(rows["One meter, a mode damped 5 to 20%"][2]) >= 3
