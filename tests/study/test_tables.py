from dataclasses import replace

from dcsr_core.study.standings import Standings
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
    assert (row["Median"], row["Median, 95%"]) == ("≥ 100", "≥ 20") and row["p"] == "0.002 *"
    assert "flat-plate, a (D&C): ≥ 68 (p = 0.002)" in summarise(standings, {}, {}).findings[-1]
    assert [row["Half solved by (s) [95%]"] for row in rows(standings, "ranking")] == [
        "0.1 [0.1, 0.1]",
        "not reached",
    ]


def test_time_is_set_against_the_number_of_variables(made_up):
    def result(run):
        width = int(run.problem.rpartition("-")[2])
        return (True, width / 10) if run.method == "dc" else (width < 8, min(2.0**width, 99))

    problems = [{"suite": "wide", "variables": [2, 3, 8]}]
    divided, direct = rows(made_up(result, engines=["a"], problems=problems), "scaling")
    assert [divided[width] for width in "238"] == ["0.2 s, 3/3", "0.3 s, 2/2", "0.8 s, 3/3"]
    assert [direct[width] for width in "238"] == ["4 s, 3/3", "8 s, 2/2", "0/3"]


def test_false_verdicts_are_counted_where_they_can_be_known(made_up):
    standings = made_up(lambda run: (False, 1.0), engines=["a"], methods=["dc"])
    assert "False verdicts" not in rows(standings, "ranking")[0]
    marked = {
        each.run: replace(each, false_verdict=each.run.problem == "rocket") for each in standings.records
    }
    assert rows(Standings(standings.study, marked), "ranking")[0]["False verdicts"] == "1/12"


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
