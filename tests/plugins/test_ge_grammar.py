"""Reading grammars, and mapping codons through them."""

import contextlib
import random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dcsr_core import OPERATORS, InputError, parse
from dcsr_ge import GEOptions
from dcsr_ge.bnf import MAX_CHARACTERS, parse_rules
from dcsr_ge.grammar import Grammar

SUMS = "<e> ::= (<e><op><e>) | <var>\n<op> ::= + | - | *"


def test_codons_choose_by_remainder_from_the_left():
    derivation = Grammar(SUMS, (), 2).derive([10, 7, 4, 5, 3, 9, 99], wraps=0)
    assert (derivation.text, derivation.codons) == ("(x0*x1)", [10, 7, 4, 5, 3, 9])


def test_a_branch_is_replaced_without_touching_the_rest():
    grammar = Grammar("<e> ::= (<e>+<rest>) | <var>\n<rest> ::= sin(<e>)", (), 2)
    derivation = grammar.derive([0, 0, 1, 0, 1, 0, 1, 0], wraps=0)
    assert derivation.text == "((x0+sin(x0))+sin(x0))"
    texts = [grammar.derive(derivation.with_branch(at, [1, 1]), 0).text for at in derivation.places("<e>")]
    assert texts == [
        "x1",
        "(x1+sin(x0))",
        "((x1+sin(x0))+sin(x0))",
        "((x0+sin(x1))+sin(x0))",
        "((x0+sin(x0))+sin(x1))",
    ]


def test_a_single_choice_reads_no_codon():
    assert Grammar("<s> ::= sin(<t>)\n<t> ::= <var>", (), 1).derive([], wraps=0).text == "sin(x0)"


def test_wrapping_reads_the_codons_again():
    grammar = Grammar(SUMS, (), 2)
    assert grammar.derive([0, 1, 1, 1, 1], wraps=0) is None
    assert grammar.derive([0, 1, 1, 1, 1], wraps=1).text == "(x1-x0)"
    assert grammar.derive([0], wraps=100) is None


def test_comments_quotes_and_continued_lines():
    text = "# powers\n<e> ::= <var> '**' <n>  # whole ones\n  | <var>\n\n<n>::=\"\" 2|3"
    assert parse_rules(text) == {"<e>": [("<var>", "**", "<n>"), ("<var>",)], "<n>": [("", "2"), ("3",)]}


@given(st.lists(st.sampled_from(list(OPERATORS)), min_size=1, unique=True), st.integers(0, 6), st.integers())
def test_grown_codons_spell_a_formula_over_the_operators(operators, depth, seed):
    grammar = Grammar(None, operators, 3)
    codons = grammar.grow(depth, random.Random(seed))
    text, read, _ = grammar.derive(codons, wraps=0)
    assert read == codons
    assert {node.op for node in parse(text).nodes()} <= {"var", "const", *operators}


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "no rules"),
        ("e = x0", "line 1: expected a rule"),
        ("<e> ::= <var>\ne ::= 1", "line 2: expected a rule"),
        ("<e> ::= <var>\n<e> ::= 1", "defined twice"),
        ("<e> ::= <var> |", "empty choice"),
        ("<e> ::= <var", "no partner"),
        ("<e> ::= <vars>", "did you mean <var>"),
        ("<e> ::= sin(<e>)", "never ends"),
        ("<e> ::= <var> | sine(<e>)", "did you mean 'sin'"),
        ("<e> ::= <var> | (<e>", "no formula"),
        ("<e> ::= __import__('os').getcwd()", "no formula"),
        ("#" * (MAX_CHARACTERS + 1), "limit of 65,536 characters"),
        ("<e> ::= " + "1|" * 1000 + "1", "limit of 1,000 productions"),
        ("".join(f"<r{i}> ::= <r{i + 1}><r{i + 1}>\n" for i in range(99)) + '<r99> ::= ""', "1,000 steps"),
    ],
    ids=lambda value: value[:24],
)
def test_a_bad_grammar_is_refused_with_its_cause(text, cause):
    with pytest.raises(InputError, match=cause):
        GEOptions(grammar=text)


def test_grammar_files(tmp_path):
    path = tmp_path / "sums.bnf"
    path.write_bytes(SUMS.replace("\n", "\r\n").encode("utf-8-sig"))
    assert GEOptions(grammar_file=path).bnf == SUMS
    with pytest.raises(InputError, match="not both"):
        GEOptions(grammar=SUMS, grammar_file=path)
    path.write_bytes(SUMS.encode("utf-16"))
    with pytest.raises(InputError, match="not UTF-8"):
        GEOptions(grammar_file=path)
    for missing in (tmp_path, tmp_path / "none.bnf", tmp_path / "a\0b", tmp_path / ("n" * 5000)):
        with pytest.raises(InputError, match="grammar file"):
            GEOptions(grammar_file=missing)


SCRAPS = [
    "<a>",
    "<b>",
    "<var>",
    "<const>",
    "<unary>",
    "::=",
    "|",
    "\n",
    "(",
    ")",
    "+",
    '""',
    "'",
    "#",
    "<",
    "1",
]
CHOICES = ["<a>", "<b>", "<var>", "<a>+<b>", "sin(<a>)", "<b><b>", '""', "1", "<unary>(<b>)", "x7"]
BODIES = st.lists(st.sampled_from(CHOICES), min_size=1, max_size=4).map("|".join)


@settings(max_examples=300)
@given(
    st.text()
    | st.lists(st.sampled_from(SCRAPS)).map(lambda scraps: "<a> ::= " + "".join(scraps))
    | st.builds("<a> ::= {}\n<b> ::= {}".format, BODIES, BODIES)
)
def test_any_text_gives_a_usable_grammar_or_an_input_error(text):
    grammar = None
    with contextlib.suppress(InputError):
        grammar = Grammar(GEOptions(grammar=text).bnf, ("add", "sin"), 2)
    if grammar:
        derived = grammar.derive(grammar.grow(20, random.Random(0)), wraps=2)
        assert derived is None or "<" not in derived.text
