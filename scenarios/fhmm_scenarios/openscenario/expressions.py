"""OpenSCENARIO's `$name` and `${expression}`. They are parsed, and never run as code."""

import ast
import functools
import math
import operator
import re
from collections.abc import Callable, Mapping
from typing import Any

from fhmm_core.support.errors import InputError

Value = float | bool | str

MAX_CHARACTERS = 1000
_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Mod: math.fmod,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
    ast.Not: operator.not_,
    ast.And: lambda *values: all(values),
    ast.Or: lambda *values: any(values),
}
_PLAIN = ("floor", "ceil", "sqrt", "pow", "sin", "cos", "tan", "asin", "acos", "atan")
_FUNCTIONS: dict[str, Callable[..., Any]] = {name: getattr(math, name) for name in _PLAIN} | {
    "abs": abs,
    "min": min,
    "max": max,
    "sign": lambda value: (value > 0) - (value < 0),
    "round": lambda value: math.copysign(math.floor(abs(value) + 0.5), value),
}
_CONSTANTS: dict[str, Value] = {"true": True, "false": False, "pi": math.pi}
_PARAMETER = "parameter_"


def resolve(text: str, parameters: Mapping[str, Value]) -> Value:
    """An attribute's value. Plain text stays text."""
    if not text.startswith("$"):
        return text
    if not (text.startswith("${") and text.endswith("}")):
        return _parameter(text[1:], parameters)
    try:
        return _evaluate(_parse(text[2:-1]), parameters)
    except InputError:
        raise
    except (
        SyntaxError,
        TypeError,
        ValueError,
        ArithmeticError,
        RecursionError,
        MemoryError,
    ) as error:
        cause = getattr(error, "msg", None) or error
        raise InputError(f"the expression {text!r:.80} cannot be worked out ({cause})") from None


def as_number(value: Value) -> float:
    try:
        if math.isfinite(number := float(value)):
            return number
    except ValueError:
        pass
    raise InputError(f"{value!r:.40} is not a number")


def _parameter(name: str, parameters: Mapping[str, Value]) -> Value:
    if name not in parameters:
        raise InputError(f"the parameter {name!r:.60} is not declared before it is used")
    return parameters[name]


@functools.lru_cache(4096)
def _parse(expression: str) -> ast.expr:
    if len(expression) > MAX_CHARACTERS:
        raise ValueError(f"it has over {MAX_CHARACTERS:,} characters")
    return ast.parse(
        " ".join(re.sub(r"\$(?=\w)", _PARAMETER, expression).split()), mode="eval"
    ).body


def _evaluate(node: ast.expr, parameters: Mapping[str, Value]) -> Value:
    operands: list[ast.expr]
    match node:
        case ast.Constant(value=int() | float() as number):
            return float(number)
        case ast.Name(id=name) if name.startswith(_PARAMETER):
            return _parameter(name.removeprefix(_PARAMETER), parameters)
        case ast.Name(id=name) if name in _CONSTANTS:
            return _CONSTANTS[name]
        case ast.BinOp(left=left, op=sign, right=right) if type(sign) in _OPERATORS:
            function, operands = _OPERATORS[type(sign)], [left, right]
        case ast.UnaryOp(op=unary, operand=operand) if type(unary) in _OPERATORS:
            function, operands = _OPERATORS[type(unary)], [operand]
        case ast.BoolOp(op=logical, values=operands):
            function = _OPERATORS[type(logical)]
        case ast.Call(func=ast.Name(id=name), args=operands, keywords=[]) if name in _FUNCTIONS:
            function = _FUNCTIONS[name]
        case _:
            raise ValueError(f"OpenSCENARIO has no {ast.unparse(node)!r:.40}")
    result = function(*(as_number(_evaluate(each, parameters)) for each in operands))
    return result if isinstance(result, bool) else float(result)
