"""The scheduler alone: problems and branches are fakes, and a request is a name and a level."""

from types import SimpleNamespace

import pytest

from dcsr_core.conquer.branch import Remainders
from dcsr_core.conquer.scheduler import Scheduler
from dcsr_core.conquer.stopping import noisy_fit_is_finished


class FakeSource:
    def __init__(self, kind):
        self.target = object() if kind == "function" else None
        self.scattered, self.inherits = kind == "table", False
        self.rows = SimpleNamespace(width=2)


class FakeProblem:
    """The engine solves it at level `needs`."""

    def __init__(self, name, needs=99, kind="function", branches=(), at_noise=False, flat=False):
        self.name, self.needs, self.untried = name, needs, list(branches)
        self.source, self.rules = (
            FakeSource(kind),
            SimpleNamespace(flat=flat, partition=(), depth=0, pure=True),
        )
        self.searched, self.solved, self.goal, self.shape = -1, False, 0.0, "x"
        self.at_noise = self.searched_to_noise = at_noise
        self.best, self.smooth, self.excess_cost = SimpleNamespace(exact=False, error=0.01), None, 15.0
        self.plain, self.told, self.bound = True, [], False
        self.front, self.context = SimpleNamespace(rows=range(200)), SimpleNamespace(stop_early=True)

    def request(self, level, fallback):
        self.searched = max(self.searched, level)
        return self.name + "'" * fallback, level

    def accept(self, level):
        self.solved = level >= self.needs
        return self.solved

    def add(self, formulas):
        self.solved = all(formulas)
        return self.solved


class FakeBranch:
    complete, split = True, SimpleNamespace(kind=None)
    ready, live, failed, guessed, speculative, vagueness = True, True, False, False, False, 0

    def __init__(self, *pieces, certain=False, true=True):
        self.pieces, self.certain, self.true = pieces, certain, true

    @property
    def pieces_finished(self):
        return all(piece.solved or piece.at_noise for piece in self.pieces)

    def stages(self):
        yield self.pieces

    def formulas(self):
        return [self.true, *(piece.solved for piece in self.pieces)]


def run(root, batches=50, has_fallback=False, after=lambda scheduler, log: None, remainders=Remainders()):  # noqa: B008
    """The scheduler, whether it finished, and its batches as text: "a0 b0" is a and b at level 0."""
    scheduler = Scheduler(
        root,
        lambda problem: problem.untried.pop(0) if problem.untried else None,
        has_fallback,
        lambda problem, current: remainders if problem is root else current,
    )
    log = []

    def answer(requests):
        log.append(" ".join(f"{name}{level}" for name, level in requests))
        after(scheduler, log)
        return [level for _, level in requests]

    return scheduler, scheduler.run(answer, lambda: len(log) >= batches), log


def test_levels_rise_until_the_problem_is_solved_or_the_budget_ends():
    assert run(FakeProblem("f", 2))[1:] == (True, ["f0", "f1", "f2"])
    assert run(FakeProblem("f"), batches=2)[1:] == (False, ["f0", "f1"])


def test_pieces_at_any_depth_share_a_batch_and_solved_ones_get_nothing():
    inner = FakeProblem("g", branches=[FakeBranch(FakeProblem("b", 0), FakeProblem("c", 1), certain=True)])
    branch = FakeBranch(FakeProblem("a", 1), inner, certain=True)
    root = FakeProblem("f", branches=[branch])
    scheduler, finished, log = run(root)
    assert finished and log == ["a0 b0 c0", "a1 c1"] and scheduler.winners[root] is branch


def test_the_direct_search_lags_behind_a_certain_split_but_can_still_win():
    root = FakeProblem("f", 1, branches=[FakeBranch(FakeProblem("a"), certain=True)])
    scheduler, finished, log = run(root)
    assert finished and log == ["a0", "a1", "a2", "f0", "a3", "f1"] and root not in scheduler.winners


def test_a_table_is_searched_first_and_each_later_split_lags_one_more():
    root = FakeProblem("f", kind="table", branches=[FakeBranch(FakeProblem(name)) for name in "abc"])
    assert run(root, 9)[2] == ["f0", "f1", "a1", "b0", "f2", "a2", "b1", "c0", "f3"]


def test_a_false_split_is_retired_and_the_next_takes_its_rank():
    false = FakeBranch(FakeProblem("a", kind="table", at_noise=True), true=False)
    log = run(FakeProblem("f", kind="table", branches=[false, FakeBranch(FakeProblem("b"))]), 11)[2]
    assert log == ["f0", "f1", "a0", "b0", "f2", "a1", "b2", "f3", "b3", "f4", "b4"]


def test_a_vague_guess_lags_and_one_that_did_not_pay_lags_more():
    guess = FakeBranch(FakeProblem("a"))
    guess.guessed, guess.vagueness = True, 1
    assert run(FakeProblem("f", kind="table", branches=[guess]), 6)[2] == ["f0", "f1", "a0", "f2", "f3", "a1"]


def test_a_remainder_in_fewer_columns_leads_and_everything_else_waits():
    root = FakeProblem("f", kind="table", branches=[FakeBranch(FakeProblem("s"))])
    narrowed, whole = FakeBranch(FakeProblem("n", 3)), FakeBranch(FakeProblem("w"))
    scheduler, finished, log = run(root, remainders=Remainders(narrowed, whole))
    assert log == ["f0", "n0", "n1", "f1", "n2", "w0", "s0", "f2", "n3"]
    assert finished and scheduler.winners[root] is narrowed


@pytest.mark.parametrize(
    ("smooth", "expected"), [(False, "f0 w0 w1 f1 w2 f2 w3"), (True, "f0 f1 f2 w0 f3 w1 f4")]
)
def test_a_remainder_in_all_columns_leads_only_where_a_surrogate_is_blind(smooth, expected):
    root = FakeProblem("f", kind="table")
    root.smooth = smooth
    assert run(root, 7, remainders=Remainders(whole=FakeBranch(FakeProblem("w"))))[2] == expected.split()


def test_the_papers_method_has_one_split_and_no_direct_search():
    root = FakeProblem("f", flat=True, branches=[FakeBranch(FakeProblem(name)) for name in "ab"])
    assert run(root, 4)[2] == ["a0", "a1", "a2", "a3"]


def test_the_fallback_runs_two_levels_behind():
    assert run(FakeProblem("f"), 6, has_fallback=True)[2] == ["f0", "f1", "f2", "f'0", "f3", "f'1"]


def test_a_branch_can_come_late():
    root, late = FakeProblem("f", kind="table"), FakeBranch(FakeProblem("r", 0))

    def after(scheduler, log):
        if log[-1] == "f2":
            root.untried.append(late)

    assert run(root, after=after)[1:] == (True, ["f0", "f1", "f2", "r2"])


def test_a_noisy_fit_stops_once_its_shape_is_stable():
    noisy = FakeProblem("f", kind="table", at_noise=True)
    assert run(noisy)[1:] == (True, ["f0", "f1", "f2", "f3"])
    assert not noisy_fit_is_finished(noisy, list("aabb"))
    assert not noisy_fit_is_finished(FakeProblem("patterned"), list("aaaaaa"))
    noisy.context.stop_early = False
    assert not noisy_fit_is_finished(noisy, list("aaaaaaaaaa"))


@pytest.mark.parametrize(
    ("rows", "cost", "error", "rounds"),
    [(200, 0, 0.01, 2), (50, 0, 0.01, 3), (50, 15, 0.01, 5), (2000, 0, 0.01, 4), (2000, 0, 0.3, 6)],
)
def test_each_reason_to_doubt_asks_for_further_rounds(rows, cost, error, rounds):
    noisy = FakeProblem("f", kind="table", at_noise=True)
    noisy.front.rows, noisy.excess_cost, noisy.best.error = range(rows), cost, error
    assert len(run(noisy)[2]) == rounds
