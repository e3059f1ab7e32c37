"""Tokenises MATLAB text on demand, so that rows of plain numbers can bypass the tokeniser."""

import re
from typing import NamedTuple

from pricemaker.io.matpower.case import UnreadableError
from pricemaker.runtime.errors import InputError

_TOKEN = re.compile(
    r"""(?P<gap>(?:[^\S\n]++|\.\.\.[^\n]*+\n?|[%\#][^\n]*+)*+)
    (?: (?P<number>(?:[0-9]++(?:\.(?!\.\.|[*/^])[0-9]*+)?|\.[0-9]++)(?:[eEdD][-+]?[0-9]++)?)
      | (?P<name>[A-Za-z]\w*+(?:\.[A-Za-z]\w*+)*+)
      | (?P<string>(?<![\w)\]}.'])'(?:[^'\n]|'')*+'|"[^"\n]*+")
      | (?P<symbol>\.[*/^]|[=~<>]=|[\s\S])
      | (?P<eof>\Z) )""",
    re.VERBOSE,
)
_PLAIN_ROW = re.compile(r"([-+0-9.eE \t,]++)(?:;?[ \t]*+(?:%[^\n]*+)?(\n)|;|(?=\]))")
_BLOCK_COMMENT = re.compile(r"^[ \t]*+[%#]([{}])[ \t]*+$", re.MULTILINE)
_TIGHT_COMMA = re.compile(r"[0-9],[0-9]")
_BARE_SPACE = re.compile(r"[0-9][ \t]++-?[0-9]")
_BATCH_ROWS = 10_000  # so that the caller can refuse an oversized table early
_SIDE_EFFECTS = {"eval", "evalc", "evalin", "assignin"}
_OPENERS, _CLOSERS = ("(", "[", "{"), (")", "]", "}")
STATEMENT_ENDS = (";", ",", "\n", "")


class Token(NamedTuple):
    """One MATLAB token, with its character offset ``start`` and its ``line`` in the file.

    ``kind`` is number, name, string, symbol or eof.
    """

    kind: str
    text: str
    spaced: bool  # whether blanks come before it, which separates elements in a matrix
    start: int
    line: int


class Scanner:
    """A cursor over the tokens of MATLAB text. ``source`` names the file in errors.

    ``token`` is the next token to be consumed. Assigning an earlier token to it backtracks.
    """

    def __init__(self, text: str, source: str) -> None:
        self.source = source
        self._text = _without_block_comments(text)
        self.token = self._scan(0, 1)

    def _scan(self, position: int, line: int) -> Token:
        match = _TOKEN.match(self._text, position)
        assert match and match.lastgroup  # the pattern accepts any character, or none
        kind, gap = match.lastgroup, match["gap"]
        return Token(kind, match[kind], bool(gap), match.start(kind), line + gap.count("\n"))

    def peek(self) -> Token:
        """The token after ``token``."""
        token = self.token
        return self._scan(token.start + len(token.text), token.line + (token.text == "\n"))

    def take(self) -> Token:
        token, self.token = self.token, self.peek()
        return token

    def accept(self, text: str) -> bool:
        """Consume the next token if it is ``text``, and return whether it was."""
        found = self.token.text == text
        if found:
            self.take()
        return found

    def expect(self, text: str) -> None:
        if not self.accept(text):
            raise self.unexpected()

    def plain_rows(self) -> list[tuple[int, list[float]]]:
        """Take the matrix rows ahead that hold only literal numbers, each with its line."""
        rows: list[tuple[int, list[float]]] = []
        position, line = self.token.start, self.token.line
        while len(rows) < _BATCH_ROWS and (match := _PLAIN_ROW.match(self._text, position)):
            cells = match[1]
            if "," in cells:
                if _TIGHT_COMMA.search(cells) and _BARE_SPACE.search(cells):
                    raise self.error("this row seems to have decimal commas; use points", line)
                cells = cells.replace(",", " ")
            try:
                row = list(map(float, cells.split()))
            except ValueError:  # arithmetic such as 1 - 2, or a continuation
                break
            if row:
                rows.append((line, row))
            position, line = match.end(), line + bool(match[2])
        if position != self.token.start:
            self.token = self._scan(position, line)
        return rows

    def skip_statement(self) -> None:
        """Advance to the statement's end. Raise on an unclosed bracket, or a call like ``eval``."""
        opened: list[Token] = []
        while opened or self.token.text not in STATEMENT_ENDS:
            token = self.take()
            if token.text in _OPENERS:
                opened.append(token)
            elif token.text in _CLOSERS and opened:
                opened.pop()
            elif token.text in _SIDE_EFFECTS:
                raise self.error(f"{token.text} could change the case; remove it", token.line)
            elif opened and (token.kind == "eof" or (token.text == "=" and opened[-1].text != "(")):
                problem = f"the {opened[0].text} here is never closed; is part of the file missing?"
                raise self.error(problem, opened[0].line)

    def error(self, problem: str, line: int | None = None) -> InputError:
        return InputError(f"{self.source}, line {line or self.token.line}: {problem}")

    def unreadable(self, problem: str, line: int | None = None) -> UnreadableError:
        return UnreadableError(str(self.error(problem, line)))

    def unexpected(self) -> UnreadableError:
        found = {"": "end of file", "\n": "end of line"}.get(self.token.text)
        found = found or repr(self.token.text[:40])
        return self.unreadable(f"unexpected {found}; write plain numbers or simple arithmetic")


def _without_block_comments(text: str) -> str:
    """Blank out %{ … %} blocks, which may nest, and keep the line numbers."""
    if "%{" not in text and "#{" not in text:
        return text
    pieces, depth, start = [], 0, 0
    for mark in _BLOCK_COMMENT.finditer(text):
        if mark[1] == "{":
            if depth == 0:
                pieces.append(text[start : mark.start()])
                start = mark.start()
            depth += 1
        elif depth:
            depth -= 1
            if depth == 0:
                pieces.append("\n" * text.count("\n", start, mark.end()))
                start = mark.end()
    return "".join(pieces) + ("" if depth else text[start:])
