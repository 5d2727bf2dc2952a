"""Column names that Python cannot parse, behind aliases that it can.

formulaic's own aliases miss keywords, and turn random when a name comes twice in a term.
"""

from __future__ import annotations

import keyword
import re
import unicodedata

_STRING = r""""(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*'"""
_KEYWORD = "|".join(word for word in keyword.kwlist if word.islower())
# A keyword is a name where it stands as an operand, as in log(yield) and not in I(x in [1, 2]).
_NAME = re.compile(
    rf"{_STRING}|`(?P<quoted>[^`]+)`"
    rf"|(?P<before>(?:^|[-+*/%(,<>=&|~:.{{])\s*)(?P<bare>{_KEYWORD})"
    r"(?=\s*(?:$|[-+*/%),<>=!&|~:.}]|(?:not\s+)?in\b))"
)


class Aliased:
    """`source` is the text with an alias for each such name."""

    def __init__(self, text: str) -> None:
        self._text = text
        self._written = dict[str, str]()
        self.source = _NAME.sub(self._alias, text).strip()

    def _alias(self, match: re.Match[str]) -> str:
        if not (name := match["quoted"] or match["bare"]):
            return match[0]
        if name.isidentifier() and not keyword.iskeyword(name):
            return f" {name} "
        written = match["bare"] or match[0]
        # Saved files know a transform by its text with these aliases.
        prefix = "_column__" if name[0].isdigit() else "_column_"
        alias = prefix + re.sub(r"\W", "_", name)
        if not (alias.isidentifier() and _is_stable(alias)):
            alias = "_column_"
        while alias in self._text or self._written.setdefault(alias, written) != written:
            alias += "_"
        return f"{match['before']}{alias}" if match["bare"] else f" {alias} "

    @property
    def code(self) -> str:
        """The source without its strings."""
        return re.sub(_STRING, "''", self.source)

    @property
    def escaped(self) -> str:
        """The source for formulaic, which would try to pair the brackets of a label as "(0, 5]"."""

        def escape(string: re.Match[str]) -> str:
            return re.sub(r"[][(){}]", lambda bracket: f"\\x{ord(bracket[0]):02x}", string[0])

        return re.sub(_STRING, escape, self.source)

    def restored(self, source: str) -> str:
        """A piece of the source as the user wrote it."""
        if not self._written:
            return source
        return re.sub(r"\w+", lambda word: self._written.get(word[0], word[0]), source)

    def column(self, source: str) -> str:
        """The name of the column that a piece of the source stands for."""
        return self.restored(source).strip("`")


def _is_stable(alias: str) -> bool:
    """Python's parser rewrites some letters of a name."""
    return unicodedata.is_normalized("NFKC", alias)
