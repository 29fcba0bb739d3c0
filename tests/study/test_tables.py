from dcsr_core.study.summary import summarise
from dcsr_core.study.tables import all_tables


def rows(standings, key):
    table = next(table for table in all_tables(standings) if table.key == key)
    return [dict(zip(table.header, row, strict=True)) for row in table.rows]


def test_time_outs_give_a_lower_bound_and_never_count_as_solutions(made_up):
    def result(run):
        return (True, 0.1) if run.method == "dc" else (True, 2.0) if run.seed < 4 else (False, 10.0)

    standings = made_up(result, engines=["a"], seeds=10, problems=[{"suite": "paper", "only": "flat"}])
    (row,) = rows(standings, "problems")
    assert (row["Time (s)"], row["Direct"], row["Direct (s)"], row["Speed-up"]) == (
        "0.1",
        "4/10",
        "≥ 6.8",
        "≥ 68",
    )
    assert row["Speed-up, 95%"].startswith("≥") and row["p"] == "0.002 *"
    assert "flat-plate, a (D&C): ≥ 68 (p = 0.002)" in summarise(standings, {}, {}).findings[-1]
    assert [row["Half solved by (s) [95%]"] for row in rows(standings, "ranking")] == [
        "0.1 [0.1, 0.1]",
        "not reached",
    ]


def test_giving_up_quickly_is_not_speed(made_up):
    standings = made_up(lambda run: (True, 5.0) if run.method == "direct" else (False, 0.01), engines=["a"])
    assert rows(standings, "ranking")[0]["Method"] == "direct"
    assert rows(standings, "tests")[0]["Time"] == "12:0"
    assert rows(standings, "gain")[0]["Speed-up"].startswith("≤")


def test_a_clear_winner_is_named_and_the_tests_are_corrected(made_up):
    standings = made_up(lambda run: (run.engine == "b" and run.method == "dc", 1.0))
    (finding,) = summarise(standings, {}, {}).findings
    assert finding.startswith("b (D&C) leads: it solved 12 of 12 runs")
    assert "solves more than a (D&C), a (direct), b (direct)" in finding
    assert rows(standings, "tests")[0]["p (solved)"] == f"{6 * 2 * 0.5**12:.2g} *"


def test_more_seeds_do_not_make_one_lucky_problem_significant(made_up):
    standings = made_up(
        lambda run: (run.engine == "a" and run.problem == "rocket", 1.0), seeds=30, methods=["dc"]
    )
    assert "do not show it to be better" in summarise(standings, {}, {}).findings[0]
    assert rows(standings, "tests")[0]["Solved"] == "1:0"


def test_noise_levels_are_kept_apart(made_up):
    standings = made_up(lambda run: (run.noise == 0, 1.0), engines=["a"], methods=["dc"], noise=[0, 0.01])
    assert [(row["Noise"], row["Solved"]) for row in rows(standings, "ranking")] == [
        ("0%", "12/12"),
        ("1%", "0/12"),
    ]
