"""A checked grammar, and the mapping from codons to formula text."""

from __future__ import annotations

import difflib
import random
from collections.abc import Sequence
from typing import NamedTuple

from dcsr_core import OPERATORS, InputError, parse
from dcsr_ge.bnf import Production, Rules, is_rule, parse_rules

CODONS = 2**16  # a codon is below this: far more values than a rule has choices, so that none is favoured
MAX_STEPS = 1_000  # of a derivation: one for each rule applied, and one for each character written

_NUMBERS = ("1", "2", "3", "5", "0.5", "0.1", "(-1)")
_SIGNS = {"add": "+", "sub": "-", "mul": "*", "div": "/", "pow": "**"}


class Derivation(NamedTuple):
    """A sentence, and how it came about."""

    text: str
    codons: list[int]  # as they were read, so with any wrapping written out
    steps: list[tuple[str, int, int]]  # for each: its rule, the symbols then open, the fewest since the last

    def branch(self, at: int) -> slice:
        """The codons that spell everything under the rule that read codon `at`."""
        later = (i for i in range(at + 1, len(self.steps)) if self.steps[i][2] < self.steps[at][1])
        return slice(at, next(later, len(self.steps)))

    def places(self, rule: str) -> list[int]:
        """The codons that a rule read."""
        return [at for at, step in enumerate(self.steps) if step[0] == rule]

    def with_branch(self, at: int, codons: list[int]) -> list[int]:
        """The codons, with others in place of the branch at `at`."""
        return self.codons[:at] + codons + self.codons[self.branch(at).stop :]


class Grammar:
    """The rules of `text`, or by default of all formulas over `operators`. The first rule is the start.

    `<var>` (a column), `<const>` (a number), `<unary>` (a function's name) and `<binary>` (a sign) need no
    definition. `scales` are further values for `<const>`.
    """

    def __init__(
        self, text: str | None, operators: Sequence[str], columns: int, scales: Sequence[float] = ()
    ) -> None:
        given: Rules = {
            "<var>": [(f"x{column}",) for column in range(columns)],
            "<const>": [(number,) for number in (*_NUMBERS, *map(repr, scales))],
            "<unary>": [(name,) for name in operators if OPERATORS[name].arity == 1],
            "<binary>": [(_SIGNS[name],) for name in operators if name in _SIGNS],
        }
        own = _default_rules(given) if text is None else parse_rules(text)
        self.start = next(iter(own))
        self.rules = {name: choices for name, choices in given.items() if choices} | own
        for name, choices in own.items():
            for symbol in (symbol for choice in choices for symbol in choice):
                if is_rule(symbol) and symbol not in self.rules:
                    raise _undefined(symbol, name, self.rules, symbol in given)
        self._depths, self._shortest = self._measure()

    def _measure(self) -> tuple[dict[str, list[int]], dict[str, str]]:
        """For each rule: the least depth of a derivation through each choice, and its shallowest text."""
        depth: dict[str, int] = {}
        steps: dict[str, int] = {}
        texts: dict[str, str] = {}
        needs = {
            name: [set(filter(is_rule, choice)) for choice in choices] for name, choices in self.rules.items()
        }
        for level in range(1, len(needs) + 1):
            done = set(depth)
            for name in [name for name in needs if name not in done]:
                ready = [c for c, need in zip(self.rules[name], needs[name], strict=True) if need <= done]
                if ready:
                    costs = [1 + sum(steps.get(symbol, len(symbol) + 1) for symbol in c) for c in ready]
                    if min(costs) > MAX_STEPS:
                        raise _too_long(name)
                    depth[name], steps[name] = level, min(costs)
                    texts[name] = "".join(texts.get(s, s) for s in ready[costs.index(min(costs))])
            if len(depth) == len(done):
                break
        for name in needs:
            if name not in depth:
                raise InputError(f"The grammar's rule {name} never ends; give it a choice such as <var>.")
        depths = {n: [1 + max(map(depth.__getitem__, need), default=0) for need in needs[n]] for n in needs}
        return depths, texts

    def check(self) -> None:
        """Raise InputError unless each choice, in a short sentence of its own, gives a formula."""
        contexts, waiting = {self.start: ("", "")}, [self.start]
        for name in waiting:
            before, after = contexts[name]
            for choice in self.rules[name]:
                parts = [self._shortest.get(symbol, symbol) for symbol in choice]
                if sum(map(len, (before, *parts, after))) > MAX_STEPS:
                    raise _too_long(name)
                sentence = "".join((before, *parts, after))
                try:
                    parse(sentence)
                except InputError as error:
                    raise InputError(
                        f"The grammar's rule {name} can give {sentence[:80]!r}, which is no formula. {error}"
                    ) from None
                for at, symbol in enumerate(choice):
                    if is_rule(symbol) and symbol not in contexts:
                        contexts[symbol] = (before + "".join(parts[:at]), "".join(parts[at + 1 :]) + after)
                        waiting.append(symbol)

    def derive(self, codons: Sequence[int], wraps: int, start: str | None = None) -> Derivation | None:
        """What the codons spell; None if it does not end in time.

        The leftmost rule takes choice `codon % choices`; a rule with one choice reads no codon. When the
        codons run out, reading starts again from the first, at most `wraps` times.
        """
        stack, text, fewest = [start or self.start], "", 0
        read: list[int] = []
        steps: list[tuple[str, int, int]] = []
        for _ in range(MAX_STEPS):
            symbol = stack.pop()
            choices, fewest = self.rules.get(symbol), min(fewest, len(stack))
            if choices is None:
                text += symbol
                if not stack:
                    return Derivation(text, read, steps)
            elif len(choices) == 1:
                stack.extend(choices[0][::-1])
            elif len(read) < len(codons) * (wraps + 1):
                read.append(codons[len(read) % len(codons)])
                steps.append((symbol, len(stack), fewest))
                stack.extend(choices[read[-1] % len(choices)][::-1])
                fewest = len(stack)
            else:
                break
            if len(text) + len(stack) > MAX_STEPS:
                break
        return None

    def grow(self, extra_depth: int, rng: random.Random, start: str | None = None) -> list[int]:
        """Codons of a random derivation, at most `extra_depth` deeper than the shallowest one."""
        name = start or self.start
        stack, codons = [(name, min(self._depths[name]) + extra_depth)], []
        for _ in range(MAX_STEPS):
            name, room = stack.pop()
            depths = self._depths[name]
            pick = rng.choice([i for i, depth in enumerate(depths) if depth <= room])
            if len(depths) > 1:
                codons.append(pick + len(depths) * rng.randrange(max(CODONS // len(depths), 1)))
            stack.extend((symbol, room - 1) for symbol in self.rules[name][pick][::-1] if is_rule(symbol))
            if not 0 < len(stack) <= MAX_STEPS:
                break
        return codons


def _default_rules(given: Rules) -> Rules:
    # A choice that is written twice is taken twice as often.
    choices: list[Production] = [("<var>",)] * 3
    if ("*",) in given["<binary>"]:
        choices.append(("(", "<const>", "*", "<var>", ")"))
    if given["<unary>"]:
        choices += [("<unary>", "(", "<expr>", ")")] * 3
    if given["<binary>"]:
        choices += [("(", "<expr>", "<binary>", "<expr>", ")")] * 2
        choices += [("(", "<expr>", "<binary>", "<const>", ")"), ("(", "<const>", "<binary>", "<expr>", ")")]
    return {"<expr>": choices}


def _undefined(symbol: str, user: str, rules: Rules, built_in: bool) -> InputError:
    close = difflib.get_close_matches(symbol, rules, n=1, cutoff=0.7)
    remedy = f"did you mean {close[0]}?" if close else f"add a line '{symbol} ::= ...'."
    remedy = "allow an operator of that kind, or define it." if built_in else remedy
    return InputError(f"The grammar's rule {user} uses {symbol}, which is not defined; {remedy}")


def _too_long(name: str) -> InputError:
    return InputError(
        f"Even a short formula through the grammar's rule {name} is over the limit of {MAX_STEPS:,} steps "
        "and characters; shorten its choices."
    )
