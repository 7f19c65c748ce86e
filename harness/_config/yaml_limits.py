"""Refuses YAML that would take too long or too much memory to build, from its parser's events alone."""

from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from .._errors import ConfigError

MAX_INPUTS = 10_000
MAX_DEPTH = 32  # OmegaConf takes about a dozen of Python's 1,000 frames for each level
# Aliases may expand a file to whichever is more. The factor lets every input of a large file share one declaration.
MAX_EXPANDED, MAX_EXPANSION = 10_000, 20
CHARACTERS_A_VALUE = 100  # a long text counts as several values

TOO_DEEP = f"It is nested more than {MAX_DEPTH} deep. Check that it is the right file."
TOO_MANY_INPUTS = f"It has more than {MAX_INPUTS:,} inputs. Keep to that limit."


@dataclass
class _Node:
    """`size` and `height` are those with every alias written out."""

    anchor: str | None = None
    size: int = 1
    height: int = 0
    children: int = 0
    is_mapping: bool = False
    holds_inputs: bool = False


def require_modest(text: str) -> None:
    """Leaves any mistake of syntax to the parser that builds the content."""
    import yaml

    # The first is ten times as fast, but stops at some text that the second reads.
    for loader in (getattr(yaml, "CSafeLoader", yaml.SafeLoader), yaml.SafeLoader):
        with suppress(yaml.YAMLError, UnicodeError):
            return _measure(yaml.parse(text, loader))


def _measure(events: Any) -> None:
    import yaml

    opened, written, key = [_Node()], 0, None
    anchors: dict[str, _Node] = {}
    for event in events:
        if isinstance(event, yaml.CollectionStartEvent):
            is_mapping = isinstance(event, yaml.MappingStartEvent)
            opened.append(_Node(event.anchor, is_mapping=is_mapping, holds_inputs=is_mapping and key == "inputs"))
            key = None
            if len(opened) - 1 > MAX_DEPTH:
                raise ConfigError(TOO_DEEP)
            continue
        if isinstance(event, yaml.CollectionEndEvent):
            node = opened.pop()
            node.height += 1
        elif isinstance(event, yaml.ScalarEvent):
            node = _Node(event.anchor, 1 + len(event.value) // CHARACTERS_A_VALUE)
        elif isinstance(event, yaml.AliasEvent):
            if any(each.anchor == event.anchor for each in opened):
                raise ConfigError(f"The alias at line {event.start_mark.line + 1} contains itself. Write it out.")
            node = anchors.get(event.anchor, _Node())
        else:
            continue
        if node.anchor:
            anchors[node.anchor] = node
        parent, is_scalar = opened[-1], isinstance(event, yaml.ScalarEvent)
        written += node.size if is_scalar else 1
        key = event.value if is_scalar and parent.is_mapping and parent.children % 2 == 0 else None
        parent.size += node.size
        parent.height = max(parent.height, node.height)
        parent.children += 1
        if len(opened) - 1 + node.height > MAX_DEPTH:
            raise ConfigError(TOO_DEEP)
        if parent.holds_inputs and parent.children > 2 * MAX_INPUTS:
            raise ConfigError(TOO_MANY_INPUTS)
    if opened[0].size > (most := max(MAX_EXPANDED, MAX_EXPANSION * written)):
        raise ConfigError(f"Its aliases expand it to more than {most:,} values. Use fewer aliases within aliases.")
