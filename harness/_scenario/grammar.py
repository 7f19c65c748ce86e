"""The one grammar of formulas: from text to a tree, or to a mistake shown at its place."""

import math
from collections.abc import Callable
from functools import cache
from typing import TYPE_CHECKING, Any, NamedTuple

from .._errors import ConfigError

if TYPE_CHECKING:
    from lark import Lark

GRAMMAR = r"""
?start: implication
?implication: either | either _IMPLIES implication -> implies
?either: both (_OR both)*
?both: waiting (_AND waiting)*
?waiting: negation | negation _UNTIL [window] waiting -> until
?negation: comparison | _NOT negation -> denial | PREFIX [window] negation -> temporal
?comparison: sum (RELATION sum)*
?sum: product ((PLUS | MINUS) product)*
?product: signed ((TIMES | OVER) signed)*
?signed: power | (PLUS | MINUS) signed -> sign
?power: atom (_POWER signed)?
?atom: NUMBER -> number
    | LABEL -> label
    | (NAME | QUOTED_NAME) -> name
    | (NAME | QUOTED_NAME) "[" SIGNED "]" -> step
    | NAME "(" implication ("," implication)* ")" -> call
    | BRACKETED [window] "(" implication ")" -> temporal
    | "(" implication ")"
window: "[" (SIGNED | NAME) "," (SIGNED | NAME) "]"

_IMPLIES.2: /implies\b/
_OR.2: /or\b/
_AND.2: /and\b/
_NOT.2: /not\b/
_UNTIL.2: /until\b/
PREFIX.2: /(always|eventually)\b/
BRACKETED.3: /(always|eventually)(?=\s*(\[[^\]]*\]\s*)?\()/
_POWER.2: "**" | "^"
RELATION: "<=" | ">=" | "==" | "!=" | "<" | ">"
PLUS: "+"
MINUS: "-" | "\u2212"
TIMES: "*"
OVER: "/"
NUMBER: /([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?/
SIGNED: /[-+]?/ NUMBER
NAME: /[^\W\d]\w*/
QUOTED_NAME: /`[^`]+`/
LABEL: /"[^"]*"|'[^']*'/
%ignore /\s+/
"""

TEMPORAL = ("always", "eventually", "until")
REMEDIES = {"=": "Compare with ==.", "&": "Write `and`.", "|": "Write `or`.", "!": "Write `not`."}
WINDOW_FORM = "A window is two numbers of seconds, as in [0, 8] or [1, inf]."

Mistake = Callable[[int, str], ConfigError]  # from a place in the text, and what is wrong there


class Window(NamedTuple):
    """In seconds after the sample at which its operator is evaluated."""

    start: float = 0.0
    end: float = math.inf


def parse(text: str, mistake: Mistake) -> Any:
    """A Lark tree. The node of a temporal operator is named for it, and holds a `Window` and then its operands."""
    from lark import UnexpectedInput

    try:
        tree = _parser().parse(text)
    except UnexpectedInput as error:
        if getattr(getattr(error, "token", None), "type", "") == "$END":
            raise mistake(len(text), "It ends too soon. Is a value or a bracket missing?") from None
        at = error.pos_in_stream or 0
        raise mistake(at, f"That cannot come here. {_remedy(text, at)}") from None
    for node in list(tree.iter_subtrees_topdown()):
        if node.data in ("implies", "until"):
            _require_clear_reach(node, text, mistake)
        if node.data == "temporal":
            name, window, operand = node.children
            node.data, node.children = str(name), [_window(window, mistake), operand]
        elif node.data == "until":
            held, window, goal = node.children
            node.children = [_window(window, mistake), held, goal]
    return tree


@cache
def _parser() -> "Lark":
    from lark import Lark

    return Lark(GRAMMAR, parser="lalr", propagate_positions=True)


def _remedy(text: str, at: int) -> str:
    before, bracket, inside = text[:at].rpartition("[")
    if bracket and "]" not in inside:
        return WINDOW_FORM if before.rstrip().endswith(TEMPORAL) else "A step is a whole number, as in [0] or [-1]."
    if text[at] == "," and text[at + 1 : at + 2].isdigit():
        return "Write numbers with a decimal point and no comma."
    return REMEDIES.get(text[at], "Is an operator missing, or a bracket or quote unpaired?")


def _window(node: Any, mistake: Mistake) -> Window:
    if node is None:
        return Window()
    if any(each.type == "NAME" and each != "inf" for each in node.children):
        raise mistake(node.meta.start_pos, WINDOW_FORM)
    start, end = map(float, node.children)
    if not 0 <= start < math.inf:
        raise mistake(node.meta.start_pos, "A window looks ahead, so it must start at a finite time of 0 or more.")
    if end < start:
        raise mistake(node.meta.start_pos, "This window ends before it starts. Put the earlier time first.")
    return Window(start, end)


def _require_clear_reach(node: Any, text: str, mistake: Mistake) -> None:
    """`always a implies b` would mean `(always a) implies b`, which is seldom what its writer meant."""
    last = node.children[0]
    while last.data in ("either", "both", "denial"):
        last = last.children[-1]
    if last.data == "temporal" and (name := last.children[0]).type == "PREFIX":
        between = text[name.start_pos : text.rindex(node.data, 0, node.children[-1].meta.start_pos)]
        if between.count(")") <= between.count("("):  # else a bracket has closed around it
            raise mistake(name.start_pos, f"It is unclear whether {name} covers the `{node.data}`. Write {name}(...).")
