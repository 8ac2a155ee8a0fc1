"""Translate the kernels' few kinds of Python statement into CUDA C++.

A name belongs to the block that first assigns it, and keeps that value's type. A slice is a pointer
into its array. Anything that has no rule here raises.
"""

from __future__ import annotations

import ast
import inspect
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

_TYPES = {"float32": "float", "float64": "double", "int16": "short", "int64": "long long"}
# Only integers are divided with //, and none is negative.
_OPERATORS: dict[type, str] = {
    ast.Add: "+",
    ast.Sub: "-",
    ast.Mult: "*",
    ast.Div: "/",
    ast.FloorDiv: "/",
    ast.Eq: "==",
    ast.Gt: ">",
    ast.GtE: ">=",
    ast.LtE: "<=",
    ast.USub: "-",
    ast.Not: "!",
}
_FUNCTIONS = {
    "abs": "fabs",
    "max": "greater",
    "min": "lesser",
    "math.copysign": "copysign",
    "math.sqrt": "sqrt",
}
_PREAMBLE = """
template <class A, class B> __device__ auto lesser(A a, B b) -> decltype(a + b)
{ return b < a ? b : a; }
template <class A, class B> __device__ auto greater(A a, B b) -> decltype(a + b)
{ return b > a ? b : a; }
"""


def translate(kernel: Callable[..., None], types: Sequence[str | None]) -> str:
    """Return the source of a CUDA kernel in which each thread runs `kernel` on one voxel.

    `types` has the dtype's name for each array after `start` and `stop`, and None for an integer.
    An array is passed as its address, its length, and the length of its last axis.
    """
    (function,) = ast.parse(inspect.getsource(kernel)).body
    assert isinstance(function, ast.FunctionDef)
    names = [each.arg for each in function.args.args]
    parameters = (
        f"{_TYPES[dtype]}* {name}, long long {name}_length, long long {name}_width"
        if dtype
        else f"long long {name}"
        for name, dtype in zip(names, (None, None, *types), strict=True)
    )
    return f"""{_PREAMBLE}
extern "C" __global__ void {kernel.__name__}({", ".join(parameters)}) {{
start += (long long) blockIdx.x * blockDim.x + threadIdx.x;
if (start >= stop) return;
stop = start + 1;
{_Translator(kernel.__globals__).block(function.body, set(names))}
}}
"""


class _Translator:
    def __init__(self, constants: dict[str, Any]) -> None:
        self._constants = constants

    def block(self, body: list[ast.stmt], declared: set[str]) -> str:
        scope = set(declared)
        return "{\n" + "\n".join(self._statement(node, scope) for node in body) + "\n}"

    def _statement(self, node: ast.stmt, scope: set[str]) -> str:
        text = self._expression
        match node:
            case ast.Expr(ast.Constant(str())):
                return ""
            case ast.Assign([ast.Tuple(targets)], ast.Tuple(values)) if all(
                isinstance(each, ast.Name) and each.id not in scope for each in targets
            ):
                pairs = zip(targets, values, strict=True)
                return " ".join(self._statement(ast.Assign([a], b), scope) for a, b in pairs)
            case ast.Assign([ast.Name(name)], value) if name not in scope:
                scope.add(name)
                return f"auto {name} = {text(value)};"
            case ast.Assign([target], value):
                return f"{text(target)} = {text(value)};"
            case ast.AugAssign(target, ast.Add(), value):
                return f"{text(target)} += {text(value)};"
            case ast.Return(ast.expr() as value):
                return f"return {text(value)};"
            case ast.If(test, body, others):
                return (
                    f"if ({text(test)}) {self.block(body, scope)} else {self.block(others, scope)}"
                )
            case ast.For(ast.Name(name), ast.Call(ast.Name("range"), given), body, []):
                limits = [text(each) for each in given]
                first, last, step, *_ = ["0", *limits, "1"] if len(limits) == 1 else [*limits, "1"]
                head = f"for (long long {name} = {first}; {name} < {last}; {name} += {step})"
                return f"{head} {self.block(body, scope | {name})}"
            case ast.FunctionDef(name, arguments, body):
                # A helper takes and returns numbers in the precision of the kernel's `numbers`.
                names, real = [each.arg for each in arguments.args], "decltype(+numbers[0])"
                head = f"auto {name} = [&]({', '.join(f'{real} {n}' for n in names)}) -> {real}"
                return f"{head} {self.block(body, scope | set(names))};"
        raise NotImplementedError(f"No rule translates {ast.unparse(node)!r} to CUDA.")

    def _expression(self, node: ast.expr) -> str:
        text = self._expression
        match node:
            case ast.Constant(int(value)):
                return f"{value}LL"
            case ast.Name(name) if name.isupper():
                value = self._constants[name]
                if not isinstance(value, np.float32):
                    return f"{value:d}LL"
                return "(1.0f / 0.0f)" if value == math.inf else f"{value:.9e}f"
            case ast.Name(name):
                return name
            case ast.BinOp(left, operator, right) | ast.Compare(left, [operator], [right]):
                return f"({text(left)} {_OPERATORS[type(operator)]} {text(right)})"
            case ast.UnaryOp(sign, value):
                return f"({_OPERATORS[type(sign)]}{text(value)})"
            case ast.IfExp(test, value, other):
                return f"({text(test)} ? {text(value)} : {text(other)})"
            case ast.Subscript(ast.Name(name), ast.Slice(ast.expr() as first, _, None)):
                return f"({name} + {text(first)})"
            case ast.Subscript(ast.Name(name), ast.Tuple([row, column])):
                return f"{name}[{text(row)} * {name}_width + {text(column)}]"
            case ast.Subscript(ast.Name(name), index):
                return f"{name}[{text(index)}]"
            case ast.Call(ast.Name("len"), [ast.Name(name)]):
                return f"{name}_length"
            case ast.Call(function, arguments, []):
                name = ast.unparse(function)
                return f"{_FUNCTIONS.get(name, name)}({', '.join(map(text, arguments))})"
        raise NotImplementedError(f"No rule translates {ast.unparse(node)!r} to CUDA.")
