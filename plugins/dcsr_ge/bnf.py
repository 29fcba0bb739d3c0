"""Reading BNF text. It is only matched against patterns: nothing in it is run."""

from __future__ import annotations

import re
from pathlib import Path

from dcsr_core import InputError

Production = tuple[str, ...]
"""Pieces of formula text, and names of rules in angle brackets."""

Rules = dict[str, list[Production]]

# A large hand-written grammar has a few thousand characters and about a hundred productions.
MAX_CHARACTERS = 65_536
MAX_PRODUCTIONS = 1_000

_NAME = r"<[\w-]{1,60}>"
_HEAD = re.compile(rf"({_NAME})\s*::=")
_TOKEN = re.compile(
    rf"""(?P<rule>{_NAME})|"(?P<double>[^"<>]*)"|'(?P<single>[^'<>]*)'|(?P<bar>\|)"""
    r"""|(?P<bare>[^<>|"']+)|(?P<stray>.)"""
)


def is_rule(symbol: str) -> bool:
    """Whether a symbol names a rule. Formula text never holds an angle bracket."""
    return symbol.startswith("<")


def read_file(path: Path) -> str:
    """The text of a grammar file, cut just past the limit so that `parse_rules` refuses a longer one."""
    try:
        if not path.is_file():  # opening a pipe would wait for ever
            raise InputError(f"There is no grammar file at {str(path)!r}; check the path.")
        with path.open(encoding="utf-8-sig") as file:
            return file.read(MAX_CHARACTERS + 1)
    except UnicodeDecodeError:
        raise InputError(f"The grammar file {str(path)!r} is not UTF-8 text; save it as that.") from None
    except OSError as error:
        raise InputError(f"Cannot read the grammar file {str(path)!r}: {error.strerror}.") from None


def parse_rules(text: str) -> Rules:
    """The rules in the order written. A line that starts no rule continues the one before."""
    if len(text) > MAX_CHARACTERS:
        raise InputError(f"The grammar is over the limit of {MAX_CHARACTERS:,} characters; shorten it.")
    bodies: dict[str, list[tuple[int, str]]] = {}
    body = None
    for number, written in enumerate(text.splitlines(), start=1):
        line = written.partition("#")[0].strip()
        if head := _HEAD.match(line):
            if head[1] in bodies:
                raise _error(number, f"{head[1]} is defined twice; join its choices with '|'")
            body = bodies[head[1]] = [(number, line[head.end() :])]
        elif line and (body is None or "::=" in line):
            raise _error(number, "expected a rule such as '<expr> ::= <var> | sin(<expr>)'")
        elif line and body is not None:
            body.append((number, f" {line}"))
    if not bodies:
        raise InputError("The grammar has no rules; write one such as '<expr> ::= <var> | sin(<expr>)'.")
    rules = {name: _productions(name, lines) for name, lines in bodies.items()}
    if sum(map(len, rules.values())) > MAX_PRODUCTIONS:
        raise InputError(f"The grammar is over the limit of {MAX_PRODUCTIONS:,} productions; shorten it.")
    return rules


def _productions(name: str, lines: list[tuple[int, str]]) -> list[Production]:
    choices: list[list[str]] = [[]]
    for number, line in lines:
        for token in _TOKEN.finditer(line):
            kind = str(token.lastgroup)
            if kind == "stray":
                raise _error(number, f"{token[0]!r} has no partner; write rules as <name>, and close quotes")
            if kind == "bar":
                choices.append([])
            elif kind != "bare" or token[0].strip():
                choices[-1].append(token[kind].strip())
    if not all(choices):
        raise _error(lines[0][0], f'{name} has an empty choice; remove a "|", or write "" to mean nothing')
    return [tuple(choice) for choice in choices]


def _error(line: int, cause: str) -> InputError:
    return InputError(f"Cannot read the grammar at line {line}: {cause}.")
