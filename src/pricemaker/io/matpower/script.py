"""Reads the fields that a ``.m`` case file defines, by parsing it and never by running it."""

import numpy as np

from pricemaker.io.matpower.case import Matrix, Unknown, UnreadableError, Value, check_bus_count
from pricemaker.io.matpower.columns import CONSTANTS, INDEX_FUNCTIONS
from pricemaker.io.matpower.expressions import Evaluator
from pricemaker.io.matpower.scanner import STATEMENT_ENDS, Scanner

_HARMLESS = {"clc", "close", "disp", "display", "format", "fprintf", "printf", "warning"}
_BLOCKS = {"if", "for", "parfor", "while", "switch", "try"}
_BLOCK_ENDS = {"end", "endif", "endfor", "endwhile", "endswitch", "end_try_catch"}
_LAST = {"", "return", "function", "end", "endfunction"}
_LOOSE_FIELDS = ("version", "baseMVA", "bus", "gen", "branch", "gencost", "dcline")
_RESAVE = "put its effect in the tables, or save the case with MATPOWER's savecase"


def read_script(text: str, source: str) -> dict[str, Value]:
    """Return the case's fields by name from its text. ``source`` names the file in errors."""
    script = _Script(Scanner(text, source))
    try:
        with np.errstate(all="ignore"):  # as in MATLAB, 1/0 is Inf
            script.read()
    except RecursionError:
        raise script.scanner.error("this expression is nested too deeply; simplify it") from None
    return script.fields()


class _Script:
    """An interpreter for the few kinds of MATLAB statement that case files use.

    An assignment that cannot be evaluated makes its target ``Unknown``, and reading goes on.
    """

    def __init__(self, scanner: Scanner) -> None:
        self.scanner = scanner
        self.variables: dict[str, Value] = {}
        self.evaluator = Evaluator(scanner, self.variables)
        self.struct = "mpc"  # the variable that holds the case; none in format version 1
        self.struct_begun = False

    def read(self) -> None:
        scanner = self.scanner
        if self._next_statement() == "function":
            scanner.take()
            outputs = self._names() if scanner.token.text == "[" else [scanner.take().text]
            if scanner.token.text == "=":
                self.struct = outputs[0] if len(outputs) == 1 else ""
            scanner.skip_statement()
        while self._next_statement() not in _LAST:
            self._statement()
        if scanner.token.text == "end":
            scanner.take()
            if self._next_statement() not in ("", "function"):
                raise scanner.error("this comes after the function's end; move or remove it")

    def fields(self) -> dict[str, Value]:
        """Return the case struct's fields, or else the separate variables of format version 1.

        The parts of a nested struct have names such as ``reserves.zones``.
        """
        prefix = f"{self.struct}."
        found = {
            k.removeprefix(prefix): v for k, v in self.variables.items() if k.startswith(prefix)
        }
        return found or {k: self.variables[k] for k in _LOOSE_FIELDS if k in self.variables}

    def _next_statement(self) -> str:
        while self.scanner.token.text in (";", ",", "\n"):
            self.scanner.take()
        return self.scanner.token.text

    def _statement(self) -> None:
        scanner = self.scanner
        first, second = scanner.token, scanner.peek()
        if first.text == "[":
            self._unpack()
        elif first.text == "if" and self.variables.get(second.text) == 0.0:
            self._skip_disabled_block()
        elif first.text == "define_constants":
            self.variables.update({name: float(number) for name, number in CONSTANTS.items()})
            scanner.skip_statement()
        elif first.text in _HARMLESS or (first.text == "clear" and not self.variables):
            scanner.skip_statement()
        elif first.kind == "name" and first.text not in _BLOCKS and self._is_assignment():
            self._assignment()
        else:
            raise self._refusal(first.text, first.line)

    def _is_assignment(self) -> bool:
        name = self.scanner.token.text
        return self.scanner.peek().text == "=" or name in self.variables or "." in name

    def _assignment(self) -> None:
        scanner = self.scanner
        target = scanner.take()
        name, start = target.text, scanner.token
        if name == self.struct and not self.struct_begun and scanner.peek().text == "struct":
            scanner.take()
            scanner.take()
            if scanner.accept("("):
                scanner.expect(")")
            return
        try:
            value = self._whole(name) if scanner.accept("=") else self._rescaled(name, target.line)
            if scanner.token.text not in STATEMENT_ENDS:
                raise scanner.unexpected()
        except UnreadableError as error:
            scanner.token = start
            scanner.skip_statement()
            value = Unknown(str(error))
        self._store(name, value, target.line)

    def _whole(self, name: str) -> Value:
        """Evaluate the right side of ``name = …``. An oversized bus table is refused early."""
        if name in ("bus", f"{self.struct}.bus") and self.scanner.token.text == "[":
            return self.evaluator.matrix(lambda rows: check_bus_count(rows, self.scanner.source))
        return self.evaluator.expression()

    def _rescaled(self, name: str, line: int) -> Matrix:
        """Apply ``table(:, columns) = other(:, columns) * number``, the usual unit conversion."""
        scanner, table = self.scanner, self.variables.get(name)
        if isinstance(table, Unknown):
            raise UnreadableError(table.reason)
        if not isinstance(table, Matrix) or (scanner.token.text, scanner.peek().text) != ("(", ":"):
            raise self._refusal(name, line)
        rows, columns = self.evaluator.subscripts(table)
        if not scanner.accept("="):
            raise self._refusal(name, line)
        value = self.evaluator.expression()
        scaled = np.atleast_2d(value.values if isinstance(value, Matrix) else np.array(value))
        if isinstance(value, str) or scaled.shape != (len(rows), len(columns)):
            raise self._refusal(name, line)
        values = table.values.copy()
        values[:, columns] = scaled
        return Matrix(values, table.lines)

    def _unpack(self) -> None:
        """Apply ``[PQ, PV, …] = idx_bus``, where position and not name sets each value."""
        scanner = self.scanner
        line, names = scanner.token.line, self._names()
        if not scanner.accept("="):
            raise self._refusal("[", line)
        function = scanner.token.text
        numbers = list(INDEX_FUNCTIONS.get(function, {}).values())
        unknown = Unknown(str(self._refusal(function, line)))
        for i, name in enumerate(names):
            self._store(name, float(numbers[i]) if i < len(numbers) else unknown, line)
        scanner.skip_statement()

    def _names(self) -> list[str]:
        scanner, names = self.scanner, []
        line = scanner.take().line
        while not scanner.accept("]"):
            if scanner.token.kind != "name" and scanner.token.text != "~":
                raise self._refusal("[", line)
            names.append(scanner.take().text)
            scanner.accept(",")
        return names

    def _store(self, name: str, value: Value, line: int) -> None:
        if name == self.struct:
            raise self._refusal(name, line)
        self.struct_begun |= name.startswith(f"{self.struct}.")
        field = ".".join(name.split(".")[:2])
        if field != name:  # part of a nested struct, such as mpc.reserves.zones
            self.variables[field] = Unknown(str(self._refusal(name, line)))
        for part in [key for key in self.variables if key.startswith(f"{name}.")]:
            del self.variables[part]
        self.variables[name] = value

    def _skip_disabled_block(self) -> None:
        """Pass over ``if flag … end`` when the file has set the flag to 0."""
        scanner, depth = self.scanner, 1
        line = scanner.take().line
        scanner.take()
        if scanner.token.text not in STATEMENT_ENDS:
            raise self._refusal("if", line)
        while depth:
            word = self._next_statement()
            if word == "" or (depth == 1 and word in ("else", "elseif")):
                raise self._refusal("if", line)
            depth += (word in _BLOCKS) - (word in _BLOCK_ENDS)
            scanner.skip_statement()

    def _refusal(self, word: str, line: int) -> UnreadableError:
        problem = f"the statement with {word[:40]!r} is neither a table nor a unit conversion"
        return self.scanner.unreadable(f"{problem}, and case files are never run; {_RESAVE}", line)
