"""YAML text as Windows and its editors save it."""

import re
from pathlib import Path

from .._errors import ConfigError, brief

MAX_BYTES = 50_000_000  # a correlation matrix of some 1,500 inputs; YAML takes minutes to parse beyond it


def read_text(path: Path) -> str:
    """With plain newlines, and without the marks that an editor does not show."""
    from ..tables.layout import TableError, encodings

    try:
        with path.open("rb") as stream:
            data = stream.read(MAX_BYTES + 1)
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", error)
        raise ConfigError(f"{cause}. Give the path of a YAML or JSON file, or a mapping of inputs.") from error
    if len(data) > MAX_BYTES:
        raise ConfigError(f"It is larger than the limit of {MAX_BYTES // 10**6} MB. Check that it is the right file.")
    try:
        candidates = encodings(data[:4096])
    except TableError:
        candidates = []
    for encoding in candidates:
        try:
            text = data.decode(encoding)
        except UnicodeError:
            continue
        if not encoding.startswith("utf") and not data.decode("utf-8", errors="ignore").isascii():
            raise ConfigError("It is partly UTF-8 and partly another encoding. Check its accents and save it as UTF-8.")
        # Editors and web pages leave byte-order marks, Ctrl-Z and no-break spaces, all invisible.
        return re.sub(r"\r+\n?", "\n", text.replace("\ufeff", "").rstrip("\x1a").replace("\xa0", " "))
    raise ConfigError("It is not text. Save it as YAML or JSON in UTF-8.")


def without_tabs(text: str) -> str:
    """YAML forbids indenting with tabs, and PyYAML any tab between words."""
    indents = "".join(re.findall(r"^[ \t]+(?=[^\s#])", text, re.MULTILINE))
    if "\t" in indents and " " in indents:
        raise ConfigError("It is indented with both tabs and spaces, so its nesting is ambiguous. Use spaces.")
    return text.expandtabs()


def not_yaml(error: Exception) -> ConfigError:
    """One of PyYAML's errors, in a line."""
    mark, problem = getattr(error, "problem_mark", None), getattr(error, "problem", None) or error
    where = f" at line {mark.line + 1}" if mark else ""
    return ConfigError(f"It is not plain YAML or JSON{where}: {brief(str(problem), 200)}. Correct it there.")
