"""The scheduler alone: problems and branches are fakes, and a request is a name and a level."""

from types import SimpleNamespace

import pytest

from dcsr_core.conquer.scheduler import Scheduler, noisy_fit_is_finished


class FakeSource:
    def __init__(self, kind):
        self.target = object() if kind == "function" else None
        self.scattered, self.surrogate = kind == "table", None
        self.rows = SimpleNamespace(width=2)


class FakeProblem:
    """The engine solves it at level `needs`."""

    def __init__(self, name, needs=99, kind="function", branches=(), at_noise=False, flat=False):
        self.name, self.needs, self.untried = name, needs, list(branches)
        self.source, self.rules = FakeSource(kind), SimpleNamespace(flat=flat, partition=())
        self.searched, self.solved, self.goal, self.shape = -1, False, 0.0, "x"
        self.at_noise = self.searched_to_noise = at_noise
        self.noise_test_is_weak, self.best = False, SimpleNamespace(exact=False)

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
    ready, failed = True, False

    def __init__(self, *pieces, certain=False, true=True):
        self.pieces, self.certain, self.true = pieces, certain, true

    @property
    def pieces_finished(self):
        return all(piece.solved or piece.at_noise for piece in self.pieces)

    def stages(self):
        yield self.pieces

    def formulas(self):
        return [self.true, *(piece.solved for piece in self.pieces)]


def run(root, batches=50, has_fallback=False, after=lambda scheduler, log: None):
    """The scheduler, whether it finished, and its batches as text: "a0 b0" is a and b at level 0."""
    scheduler = Scheduler(
        root, lambda problem: problem.untried.pop(0) if problem.untried else None, has_fallback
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
    assert run(root, 9)[2] == ["f0", "a0", "f1", "a1", "b0", "f2", "a2", "b1", "c0"]


def test_a_false_split_is_retired_and_the_next_takes_its_rank():
    false = FakeBranch(FakeProblem("a", kind="table", at_noise=True), true=False)
    log = run(FakeProblem("f", kind="table", branches=[false, FakeBranch(FakeProblem("b"))]), 8)[2]
    assert log == ["f0", "a0", "f1", "b1", "f2", "b2", "f3", "b3"]


def test_the_direct_search_catches_up_with_the_work_spent_on_a_surrogates_splits():
    root = FakeProblem("f", kind="table", branches=[FakeBranch(*map(FakeProblem, "abcde"))])
    root.source.surrogate = object()
    assert run(root, 4)[2] == ["f0", "a0 b0 c0 d0 e0", "f1", "a1 b1 c1 d1 e1"]


def test_the_papers_method_has_one_split_and_no_direct_search():
    root = FakeProblem("f", flat=True, branches=[FakeBranch(FakeProblem(name)) for name in "ab"])
    assert run(root, 4)[2] == ["a0", "a1", "a2", "a3"]


def test_the_fallback_runs_two_levels_behind():
    assert run(FakeProblem("f"), 6, has_fallback=True)[2] == ["f0", "f1", "f2", "f'0", "f3", "f'1"]


@pytest.mark.parametrize("pushed", [False, True])
def test_a_branch_can_come_late(pushed):
    root, late = FakeProblem("f", kind="table"), FakeBranch(FakeProblem("r", 0))

    def after(scheduler, log):
        if log[-1] == "f2" and pushed:
            scheduler.add_branch(root, late, first=True)
        elif log[-1] == "f2":
            root.untried.append(late)

    assert run(root, after=after)[1:] == (True, ["f0", "f1", "f2", "r2"])


def test_a_noisy_fit_stops_once_its_shape_is_stable():
    noisy = FakeProblem("f", kind="table", at_noise=True)
    assert run(noisy)[1:] == (True, ["f0", "f1", "f2", "f3"])
    assert not noisy_fit_is_finished(noisy, list("aabb"))
    assert not noisy_fit_is_finished(FakeProblem("patterned"), list("aaaaaa"))
    noisy.noise_test_is_weak = True
    assert not noisy_fit_is_finished(noisy, list("aaaaa")) and noisy_fit_is_finished(noisy, list("aaaaaa"))
