"""The generational loop over DEAP's operators. Its own `eaSimple` has no budget and no early stop."""

from __future__ import annotations

import math
import random
import threading
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np
from deap import gp, tools

from dcsr_core import Expr, Task, fit_constants
from dcsr_deap.trees import Constant, Tree, primitive_set, to_expr, values_of

# DEAP draws from the global `random`, so one generation at a time borrows it and hands it back.
_GLOBAL_RANDOM = threading.Lock()
_MEMORY = 200_000  # trees whose error is remembered
_TUNING_ROWS = 32
_TUNING_STEPS = 6


def evolve(task: Task) -> Iterator[Expr]:
    """Yield the best tree of each size in every generation, shortest first."""
    search = _Search(task)
    population: list[Tree] = []
    while True:
        with _GLOBAL_RANDOM, np.errstate(all="ignore"):
            state = random.getstate()
            random.seed(int(task.rng.integers(2**63)))
            try:
                population = search.next_generation(population)
            finally:
                random.setstate(state)
        yield from map(to_expr, _champions(population))
        if task.exhausted:
            return


def _champions(population: list[Tree]) -> list[Tree]:
    by_size = {len(tree): tree for tree in sorted(population, key=lambda tree: -tree.error)}
    return [by_size[size] for size in sorted(by_size)]


class _Search:
    def __init__(self, task: Task) -> None:
        self.task, self.options = task, task.options
        if task.max_size is not None:
            self.options = replace(self.options, max_size=max(min(self.options.max_size, task.max_size), 3))
        rows = self.options.rows
        self.sample = replace(task, X=task.X[:rows], y=task.y[:rows], weights=task.weights[:rows])
        self.columns = np.ascontiguousarray(self.sample.X.T)
        self.primitives = primitive_set(task.operators, len(self.columns))
        self.size = self.options.population_size or int(np.clip(4 * task.evaluations_left**0.5, 60, 1000))
        self.errors: dict[int, float] = {}
        self.mutations = [
            partial(gp.mutUniform, expr=partial(gp.genGrow, min_=0, max_=2), pset=self.primitives),
            partial(gp.mutNodeReplacement, pset=self.primitives),
            partial(gp.mutInsert, pset=self.primitives),
            partial(gp.mutEphemeral, mode="one"),
            gp.mutShrink,
        ]

    def next_generation(self, parents: list[Tree]) -> list[Tree]:
        """The best tenth of the parents, and new trees; fewer if the budget ends."""
        children = []
        for child in self._children(parents) if parents else self._founders():
            self._score(child)
            children.append(child)
            if len(children) >= self.size or self.task.exhausted:
                break
        # Under linear scaling many trees are one formula in disguise, and its copies would take over.
        pool = tools.selBest(parents, self.size // 10) + children
        longest_first = sorted(pool, key=len, reverse=True)
        return list({f"{tree.error:.8e}": tree for tree in longest_first}.values())

    def _founders(self) -> Iterator[Tree]:
        while True:
            tree = Tree(gp.genHalfAndHalf(self.primitives, *self.options.initial_depth))
            yield tree if len(tree) <= self.options.max_size else Tree(gp.genFull(self.primitives, 1, 1))

    def _children(self, parents: list[Tree]) -> Iterator[Tree]:
        options = self.options
        while True:
            pair = tools.selTournament(parents, 2, options.tournament_size)
            children = [Tree(parent) for parent in pair]
            if random.random() < options.crossover_probability:
                children = gp.cxOnePoint(*children)
            for parent, child in zip(pair, children, strict=True):
                # A tree that was seen before teaches nothing.
                repeated = options.mutation_probability > 0 and _key(child) in self.errors
                if repeated or random.random() < options.mutation_probability:
                    (child,) = random.choice(self.mutations)(child)
                yield child if len(child) <= options.max_size else Tree(parent)

    def _score(self, tree: Tree) -> None:
        if len(self.errors) > _MEMORY:
            self.errors.clear()
        if (key := _key(tree)) not in self.errors:
            if random.random() < self.options.tuning_probability:
                self._tune(tree)
                key = _key(tree)
            self.errors[key] = self.sample.error(values_of(tree, self.columns))
            if self.task.prior and self.errors[key] < 1 and not self.sample.admits(to_expr(tree)):
                self.errors[key] = math.inf
        tree.error = self.errors[key]
        floor = max(tree.error, self.task.target_error, math.ulp(1.0))  # among exact trees, size decides
        tree.fitness.values = (math.log(floor) + len(tree) * math.log1p(self.options.parsimony),)
        self.task.spend(1)

    def _tune(self, tree: Tree) -> None:
        """Move a tree's constants a few steps towards their best values, for its children to inherit."""
        places = [place for place, node in enumerate(tree) if isinstance(node, Constant)]
        if not places:
            return
        X, y, weights = (rows[:_TUNING_ROWS] for rows in (self.task.X, self.task.y, self.task.weights))
        values = values_of(tree, X.T)
        scale = np.sign((values - values.mean()) @ y) * y.std() / values.std()
        if not np.isfinite(scale):
            return
        scaled = to_expr(tree) * scale + (y.mean() - scale * values.mean())
        fitted = fit_constants(scaled, X, y, weights, steps=_TUNING_STEPS)[0].constants
        for place, value in zip(places, fitted, strict=False):  # the last two are the scale and offset
            tree[place] = Constant()  # nodes are shared with the parents
            tree[place].value = value


def _key(tree: Tree) -> int:
    return hash(tuple([node.name if node.arity else node.value for node in tree]))
