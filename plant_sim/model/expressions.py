"""Safe expressions: text is parsed against a whitelist into a program, and is never executed."""

import ast
import keyword
import math
import re
import sys
import unicodedata
import warnings
from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np

from plant_sim.algebra.elementary import FUNCTIONS
from plant_sim.compiler.program import Function, Operand, Program
from plant_sim.compiler.tape import Tape
from plant_sim.errors import InputError, unknown
from plant_sim.files.units import MINUS_SIGNS
from plant_sim.model.tables import Table

Operands = tuple[Operand, ...]
Names = Sequence[str]
Definitions = Mapping[str, tuple[str, str | float]]  # the key and the expression of each name

MAX_LENGTH = 20_000
_EXPANDED_POWERS = range(-64, 65)
_AS_TYPED = str.maketrans({"^": "**", "·": "*", "×": "*", "⋅": "*", "²": "**2", "³": "**3"})
_ELEMENTWISE = re.compile(r"(?<=[\w)\s])\.(?=[*/])")  # MATLAB's x.*y and x.^2
_SYNONYMS = {"ln": "log", "arcsin": "asin", "arccos": "acos", "arctan": "atan", "arctan2": "atan2"}
_CONSTANTS = {"pi": math.pi, "π": math.pi, "e": math.e}
_RESERVED = "ˍ"  # ends a name such as `lambda`, which Python's parser would refuse
_CANCELLING = (np.add, np.subtract, np.sin, np.cos, np.tan)
_HINTS = {
    r"\d (?:deg[CF]?|[mck]m|rpm|K)\b": "no unit may stand inside an expression; name a constant",
    "%": "an expression holds no comment; put it after the closing quote, with #",
    r"(?<![\w.])[\d.]++(?![eE][-+]?\d)\s*[^\W\d]|[\d)]\s*\((?<![^\W\d]\d\()|\)\s*\w|\w\s+\w": (
        "write each product with *, as in 2*x"
    ),
    "'": "write a rate's equation as the state's own key in [dynamics]",
}

_OPERATORS: dict[type[ast.operator], np.ufunc] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.power,
}


def canonical(name: str) -> str:
    """A name as Python's parser spells it: the micro sign and Greek mu are one letter."""
    return unicodedata.normalize("NFKC", name) + _RESERVED * keyword.iskeyword(name)


def _quoted(node: ast.expr) -> str:
    try:
        return ast.unparse(node).replace(_RESERVED, "")[:80]
    except RecursionError:
        return "a long expression"


def _tree_of(text: str) -> ast.expr:
    """Python's parser counts each term of a sum against the limit on recursion."""
    limit = sys.getrecursionlimit()
    sys.setrecursionlimit(limit + len(text))
    try:
        with warnings.catch_warnings(action="ignore"):
            return ast.parse(text, mode="eval").body
    finally:
        sys.setrecursionlimit(limit)


class Scope:
    """The names that expressions may use. Constants are folded, and equal steps are shared."""

    def __init__(
        self, arguments: Sequence[Names], definitions: Definitions, tables: Mapping[str, Table]
    ) -> None:
        """`arguments` has the names in x, in u and in p."""
        self._values: dict[str, Operand] = {
            canonical(name): f"{slot}[{index}]"
            for slot, names in zip("xup", arguments, strict=True)
            for index, name in enumerate(names)
        }
        self._definitions = {canonical(name): entry for name, entry in definitions.items()}
        self._resolving: list[str] = []
        self._residues: set[float] = set()
        self._tables = {canonical(name): table for name, table in tables.items()}
        self._tape = Tape()

    def program(self, expressions: Mapping[str, str | float]) -> Program:
        """The program whose outputs are the expressions, which are keyed by their place."""
        outputs = [self._parse(place, text) for place, text in expressions.items()]
        return self._tape.program(outputs, self._residues)

    def _parse(self, place: str, text: str | float) -> Operand:
        if not isinstance(text, str):
            return float(text)
        if len(text) > MAX_LENGTH:
            raise InputError(f"{place}: longer than the limit of {MAX_LENGTH:,} characters")
        if "#" in text:  # it would silently drop the rest, once the lines are joined
            raise InputError(f"{place}: an expression cannot hold a comment")
        plain = " ".join(text.translate(MINUS_SIGNS | _AS_TYPED).split()).removesuffix(";")
        plain = re.sub(r"\w+", self._spelled, _ELEMENTWISE.sub("", plain))
        try:
            return self._lower(_tree_of(plain), place)
        except (SyntaxError, UnicodeError) as error:
            hints = [hint for pattern, hint in _HINTS.items() if re.search(pattern, text)]
            cause = hints[0] if hints else getattr(error, "msg", error)
            raise InputError(f"{place}: cannot parse {text[:80]!r}: {cause}") from None
        except (RecursionError, MemoryError):
            raise InputError(f"{place}: nested too deeply; split it into [terms]") from None

    def _spelled(self, word: re.Match[str]) -> str:
        name = canonical(word[0])
        is_ours = any(name in names for names in (self._values, self._definitions, self._tables))
        return name if is_ours else word[0]

    def _lower(self, node: ast.expr, place: str) -> Operand:
        """A long sum leans to the left, so that side is walked and not recursed into."""
        spine = []
        while isinstance(node, ast.BinOp) and type(node.op) in _OPERATORS:
            spine.append(node)
            node = node.left
        result = self._lower_leaf(node, place)
        for each in reversed(spine):
            operands = result, self._lower(each.right, place)
            result = self._step(_OPERATORS[type(each.op)], operands, each, place)
        return result

    def _lower_leaf(self, node: ast.expr, place: str) -> Operand:
        match node:
            case ast.Constant(value=int() | float() as value) if not isinstance(value, bool):
                if not abs(value) < 1e300:
                    raise InputError(f"{place}: a number is too large")
                return float(value)
            case ast.Name(id=name):
                return self._look_up(name, place)
            case ast.UnaryOp(op=ast.UAdd(), operand=operand):
                return self._lower(operand, place)
            case ast.UnaryOp(op=ast.USub(), operand=operand):
                function: np.ufunc = np.negative
                arguments = [operand]
            case ast.BinOp(op=ast.Mod()):
                raise InputError(f"{place}: {_HINTS['%']}. There is no remainder operator")
            case ast.Call(func=ast.Constant() | ast.BinOp()):
                raise InputError(f"{place}: {_quoted(node)!r}: write each product with *")
            case ast.Call(func=ast.Name(id=name), args=arguments, keywords=[]) if (
                name in self._tables
            ):
                table, origin = self._tables[name], f"{place}: {_quoted(node)}"
                if len(arguments) != len(table.axes):
                    raise InputError(f"{place}: {name} takes {len(table.axes)} argument(s)")
                operands = tuple([self._lower(argument, place) for argument in arguments])
                return table.look_up(partial(self._apply, origin=origin), operands)
            case ast.Call(func=ast.Name(id=name), args=arguments, keywords=[]):
                if (name := _SYNONYMS.get(name, name)) not in FUNCTIONS:
                    hint = " Angles are in radians" * (name.removesuffix("d") in FUNCTIONS)
                    known = [*FUNCTIONS, *self._tables]
                    raise InputError(f"{place}: {unknown('function', name, known)}{hint}")
                function = FUNCTIONS[name].ufunc
                if len(arguments) != function.nin:
                    raise InputError(f"{place}: {name} takes {function.nin} argument(s)")
            case ast.Tuple():
                raise InputError(f"{place}: a comma is out of place; write 1.5, not 1,5")
            case _:
                raise InputError(
                    f"{place}: {_quoted(node)!r} is not allowed; an expression holds "
                    "numbers, names, + - * / ** and functions"
                )
        operands = tuple([self._lower(argument, place) for argument in arguments])
        return self._step(function, operands, node, place)

    def _step(self, function: np.ufunc, operands: Operands, node: ast.expr, place: str) -> Operand:
        # Only these can be singular, and quoting every sum would take quadratic time.
        is_smooth = function in (np.add, np.subtract, np.multiply, np.negative)
        origin = place if is_smooth else f"{place}: {_quoted(node)}"
        return self._apply(function, operands, origin)

    def _look_up(self, name: str, place: str) -> Operand:
        if name in self._values:
            return self._values[name]
        if name in self._resolving:
            cycle = " -> ".join([*self._resolving[self._resolving.index(name) :], name])
            raise InputError(f"{place}: {name!r} is defined by itself: {cycle}")
        if name not in self._definitions:
            if name in _CONSTANTS:
                return _CONSTANTS[name]
            if name in self._tables:
                raise InputError(f"{place}: {name} is a table, so give it arguments, as {name}(x)")
            known = [k.removesuffix(_RESERVED) for k in (*self._values, *self._definitions, "pi")]
            raise InputError(f"{place}: {unknown('name', name, known)}")
        self._resolving.append(name)
        try:
            self._values[name] = self._parse(*self._definitions[name])
        finally:
            self._resolving.pop()
        return self._values[name]

    def _apply(self, function: Function, operands: Operands, origin: str) -> Operand:
        if all(isinstance(operand, float) for operand in operands):
            with np.errstate(all="ignore"):
                value = float(function(*operands))
            if not math.isfinite(value):
                raise InputError(f"{origin} is not a finite number")
            has_cancelled = function in _CANCELLING and abs(value) < 1e-14 * np.abs(operands).max()
            is_scaled = function in (np.multiply, np.divide, np.negative)
            if value and (has_cancelled or (is_scaled and self._residues.intersection(operands))):
                self._residues.add(value)
            return value
        if function is np.power and operands[1] in _EXPANDED_POWERS:
            return self._whole_power(operands[0], int(operands[1]), origin)
        return self._tape.add(function, operands, origin)

    def _whole_power(self, base: Operand, power: int, origin: str) -> Operand:
        """Products are faster than pow, and have a series where the base is zero."""
        if power < 0:
            return self._apply(np.divide, (1.0, self._whole_power(base, -power, origin)), origin)
        if power < 2:
            return base if power else 1.0
        halves = [self._whole_power(base, k, origin) for k in (power - power // 2, power // 2)]
        return self._apply(np.multiply, tuple(halves), origin)
