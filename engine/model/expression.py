"""Expressions as checked trees.

Python's parser finds the shape of the text, and a whitelist turns that into three kinds of node.
Names are swapped for placeholders before parsing, so `lambda` can be a parameter, and nothing
that a user wrote is ever run.
"""

import ast
import math
import re
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from pydantic_core import core_schema

from engine.errors import suggest

MAX_LENGTH = 2000
MAX_DEPTH = 100

FUNCTIONS = ("exp", "log", "sqrt", "abs", "sign", "min", "max", "sin", "cos", "tanh", "floor")
KEYWORDS = ("and", "or", "not", "if", "else")
NAME = re.compile(r"[^\W\d]\w*")

_ARITHMETIC = {
    ast.Add: "+",
    ast.Sub: "-",
    ast.Mult: "*",
    ast.Div: "/",
    ast.Pow: "**",
    ast.Mod: "%",
}
_COMPARISONS = {
    ast.Lt: "<",
    ast.LtE: "<=",
    ast.Gt: ">",
    ast.GtE: ">=",
    ast.Eq: "==",
    ast.NotEq: "!=",
}
_NUMBER_OR_NAME = re.compile(rf"([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?|{NAME.pattern}")
_TYPOGRAPHY = str.maketrans({"\u2212": "-", "\u2013": "-", "\u00d7": "*", "≥": ">=", "≤": "<="})
_HINTS = {
    r"\^": "Write a power as **.",
    r"(?<![<>=!])=(?!=)": "Write a comparison as ==, >= or <=.",
    r"[&|]|!(?!=)": "Write and, or and not as words.",
    r"\d,\d": "Write decimals with a point.",
}


@dataclass(frozen=True)
class Number:
    value: float


@dataclass(frozen=True)
class Name:
    name: str


@dataclass(frozen=True)
class Call:
    """An operator or a function. `if` holds (condition, then, otherwise)."""

    operator: str
    arguments: tuple["Node", ...]


Node = Number | Name | Call


def walk(node: Node) -> Iterator[Node]:
    """The node and everything under it."""
    waiting = [node]
    while waiting:
        yield (node := waiting.pop())
        if isinstance(node, Call):
            waiting.extend(node.arguments)


def names_in(node: Node) -> frozenset[str]:
    return frozenset(part.name for part in walk(node) if isinstance(part, Name))


def format_number(value: float) -> str:
    """The shortest text that reads back as the value: 3, not 3.0."""
    return repr(float(value) + 0.0).removesuffix(".0")


@dataclass(frozen=True)
class Expression:
    """A tree, and the text that it came from, for messages."""

    text: str
    tree: Node

    @cached_property
    def names(self) -> frozenset[str]:
        return names_in(self.tree)

    @classmethod
    def parse(cls, source: object) -> "Expression":
        """Read a number or a formula. Raises ValueError with the cure."""
        if isinstance(source, Expression):
            return source
        if isinstance(source, bool) or not isinstance(source, int | float | str):
            raise ValueError("give a number or an expression, such as 0.5 or 2 * load")
        if not isinstance(source, str):
            return cls(format_number(source), _number(source))
        if len(source) > MAX_LENGTH:
            raise ValueError(f"is over {MAX_LENGTH} characters; move parts of it to `derived`")
        text = " ".join(source.translate(_TYPOGRAPHY).split())
        return cls(text, _Reader(text).read())

    @classmethod
    def __get_pydantic_core_schema__(cls, *_: Any) -> core_schema.CoreSchema:
        return core_schema.no_info_plain_validator_function(cls.parse)


ZERO = Expression("0", Number(0.0))


def _number(value: float) -> Number:
    if not math.isfinite(value):
        raise ValueError("a number must be finite")
    return Number(float(value))


class _Reader:
    def __init__(self, text: str) -> None:
        self.text = text
        self.words: list[str] = []

    def read(self) -> Node:
        masked = _NUMBER_OR_NAME.sub(self._mask, self.text)
        try:
            if "#" in masked:
                raise SyntaxError
            with warnings.catch_warnings(action="ignore"):
                parsed = ast.parse(masked.strip(), mode="eval")
        except (SyntaxError, ValueError, RecursionError, MemoryError):
            raise self._unreadable() from None
        return self._convert(parsed.body, 0)

    def _mask(self, token: re.Match[str]) -> str:
        if token[0] in KEYWORDS:
            return f" {token[0]} "
        self.words.append(token[0])
        return f" w{len(self.words) - 1} "

    def _word(self, node: ast.Name) -> str:
        if not re.fullmatch(r"w[0-9]+", node.id):
            raise self._unreadable()
        return self.words[int(node.id[1:])]

    def _unreadable(self) -> ValueError:
        hints = (hint for pattern, hint in _HINTS.items() if re.search(pattern, self.text))
        cure = next(hints, "Use numbers, names, + - * / ** %, comparisons and brackets in pairs.")
        return ValueError(f'cannot read "{self.text}". {cure}')

    def _convert(self, node: ast.expr, depth: int) -> Node:
        if depth > MAX_DEPTH:
            raise ValueError(f"is nested over {MAX_DEPTH} deep; move parts of it to `derived`")

        def call(operator: str, *parts: ast.expr) -> Call:
            return Call(operator, tuple(self._convert(part, depth + 1) for part in parts))

        match node:
            case ast.Name():
                word = self._word(node)
                if word == "pi":
                    return Number(math.pi)
                return Name(word) if NAME.fullmatch(word) else _number(float(word))
            case ast.BinOp(left, op, right) if type(op) in _ARITHMETIC:
                return call(_ARITHMETIC[type(op)], left, right)
            case ast.UnaryOp(ast.UAdd(), operand):
                return self._convert(operand, depth + 1)
            case ast.UnaryOp(ast.USub(), operand):
                negated = call("neg", operand)
                inner = negated.arguments[0]
                return Number(-inner.value) if isinstance(inner, Number) else negated
            case ast.UnaryOp(ast.Not(), operand):
                return call("not", operand)
            case ast.BoolOp(op, values):
                return call("and" if isinstance(op, ast.And) else "or", *values)
            case ast.IfExp(test, body, orelse):
                return call("if", test, body, orelse)
            case ast.Compare(left, ops, rights) if all(type(op) in _COMPARISONS for op in ops):
                sides = [self._convert(side, depth + 1) for side in (left, *rights)]
                links = tuple(
                    Call(_COMPARISONS[type(op)], (sides[index], sides[index + 1]))
                    for index, op in enumerate(ops)
                )
                if any(isinstance(part, Call) and part.operator == "and" for part in _inner(sides)):
                    raise self._unreadable()
                return links[0] if len(links) == 1 else Call("and", links)
            case ast.Call(ast.Name() as function, arguments, []):
                return call(self._function(self._word(function), len(arguments)), *arguments)
        raise self._unreadable()

    def _function(self, name: str, count: int) -> str:
        if name not in FUNCTIONS:
            cure = "Did you mean 'log'?" if name == "ln" else suggest(name, FUNCTIONS)
            raise ValueError(f'unknown function {name!r} in "{self.text}". {cure}')
        if name in ("min", "max"):
            if count < 2:
                raise ValueError(f'{name} takes two or more values in "{self.text}"')
        elif count != 1:
            raise ValueError(f'{name} takes one value in "{self.text}"')
        return name


def _inner(sides: list[Node]) -> Iterator[Node]:
    # The middle of a < b < c stands twice in the tree, so chains within chains would double it
    # at every level.
    for side in sides[1:-1]:
        yield from walk(side)
