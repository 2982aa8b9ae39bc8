from studies import accuracy, evidence


def test_the_quick_form_prints_a_row_for_each_condition_and_is_mostly_right(capsys):
    accuracy.main(["--cases", "1"])
    *rows, total = (line.strip("| ").split(" | ") for line in capsys.readouterr().out.splitlines()[2:])
    assert len(rows) == len(accuracy.CONDITIONS)
    right_when_sure, sure = map(int, total[-1].split(" of "))
    assert int(total[3]) >= len(rows) - 3
    assert right_when_sure == sure > 4


def test_rpca_alone_finds_most_monitored_sources_even_with_dirty_ambient_data():
    hits = evidence.rpca_beside_baseline(grids=4)
    assert hits["Ten minutes, clean"][:, 0].mean() >= 0.7
    assert hits["One minute, dirty"][:, 0].mean() >= 0.6
