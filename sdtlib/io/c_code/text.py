"""The text of the C files. A user's names enter only through `identifier` and `comment`."""

from __future__ import annotations

import re
import textwrap
import unicodedata
from collections.abc import Iterable, Sequence

import numpy as np

from ...numerics.linear import Array
from .form import DeltaForm
from .vectors import Vectors

_WIDTH = 100
_INCLUDABLE = re.compile(r"[A-Za-z0-9_.+ -]+")
"""File names that every compiler reads alike in an include line, which has no escapes."""


def identifier(text: str) -> str:
    """Return the start of a C identifier that resembles `text`. Every use adds an ending, so none is a keyword.

    >>> identifier("2nd régulateur")
    'law_2nd_regulateur'
    """
    letters = "".join(char for char in unicodedata.normalize("NFKD", text) if not unicodedata.combining(char))
    name = re.sub("[^A-Za-z0-9]+", "_", letters).strip("_")
    return name if name[:1].isalpha() else f"law_{name}".strip("_")


def comment(lines: Iterable[str]) -> list[str]:
    r"""Return a comment in plain ASCII. No text can end it, nest it, join two lines or form a trigraph.

    >>> comment(["a */ b ??/ \\ \u0394"])
    ['/*', ' * a * / b ? ?/ <U+005C> <U+0394>', ' */']
    """
    wrapped: list[str] = []
    for line in lines:
        line = re.sub(r"[^ -\[\]-~]", lambda found: f"<U+{ord(found[0]):04X}>", line)
        line = re.sub(r"\*(?=/)|/(?=\*)|\?(?=\?)", r"\g<0> ", line)
        indent = " " * (len(line) - len(line.lstrip()))
        wrapped += textwrap.wrap(line, _WIDTH - 3, subsequent_indent=indent * 2) or [""]
    return ["/*", *(f" * {line}".rstrip() for line in wrapped), " */"]


def _statement(start: str, terms: Sequence[str], end: str = ";") -> list[str]:
    """Return an indented line, broken between terms."""
    lines = [f"    {start}{terms[0]}"]
    for term in terms[1:]:
        if len(lines[-1]) + len(term) + len(end) >= _WIDTH:
            lines.append(" " * 7)
        lines[-1] += f" {term}"
    return [*lines[:-1], lines[-1] + end]


class CText:
    """Writes a rounded law, with names that start with `name`."""

    def __init__(self, form: DeltaForm, vectors: Vectors, name: str, period: float) -> None:
        self._form, self._vectors, self._period = form, vectors, period
        self._name, self._macro = name, name.upper()
        self._is_single = form.matrix.dtype == np.float32
        self._type = "float" if self._is_single else "double"
        self._outputs, self._inputs = (size - form.states for size in form.matrix.shape)
        self._reset = f"void {name}_reset({name}_state *state)"
        self._step = f"void {name}_step({name}_state *state, const {self._type} input[], {self._type} output[])"

    def header(self, description: Iterable[str]) -> str:
        return "\n".join([*comment(description), *self._declarations(), ""])

    def source(self, header: str) -> str:
        """Return the definitions. If no include line can name the `header`, they come with its declarations."""
        lines = comment([f"Written by sdtlib. {header} describes the signals. Change the model, and not this file."])
        lines += [f'#include "{header}"'] if _INCLUDABLE.fullmatch(header) else self._declarations()
        return "\n".join([*lines, "", *self._reset_function(), "", *self._step_function(), "", *self._self_test(), ""])

    def _number(self, value: float) -> str:
        """Return the shortest constant that gives this value back."""
        return str(np.float32(value)) + "f" if self._is_single else repr(float(value))

    def _declarations(self) -> list[str]:
        name, macro, states = self._name, self._macro, self._form.states
        members = [f"    {self._type} x[{states}];" if states else f"    {self._type} x[1]; /* Unused. */"]
        if self._form.is_compensated:
            members.append(f"    float lost[{states}]; /* What rounding took from each sum. The next one adds it. */")
        return [
            f"#ifndef {macro}_H_INCLUDED",
            f"#define {macro}_H_INCLUDED",
            "",
            *["#ifdef __cplusplus", 'extern "C" {', "#endif"],
            "",
            f"#define {macro}_INPUTS {self._inputs}",
            f"#define {macro}_OUTPUTS {self._outputs}",
            f"#define {macro}_STATES {states}",
            *([f"#define {macro}_PERIOD {self._number(self._period)} /* seconds */"] if self._period else []),
            "",
            *["typedef struct {", *members, f"}} {name}_state;"],
            "",
            "/* Puts the controller at rest. Call it before the first step. */",
            f"{self._reset};",
            "",
            "/* Takes one sample, gives its result, and advances the state. The arrays may be the same. */",
            f"{self._step};",
            "",
            f"#if defined {macro}_SELF_TEST || defined {macro}_SELF_TEST_MAIN",
            "/* Runs the test vectors. Returns 0, or the number, from 1, of the first row that is wrong. */",
            f"int {name}_self_test(void);",
            "#endif",
            "",
            *["#ifdef __cplusplus", "}", "#endif"],
            "",
            "#endif",
        ]

    def _reset_function(self) -> list[str]:
        members = ["x", "lost"] if self._form.is_compensated else ["x"]
        return [
            self._reset,
            "{",
            f"    for (int i = 0; i < {max(self._form.states, 1)}; ++i) {{",
            *(f"        state->{member}[i] = {self._number(0)};" for member in members),
            "    }",
            "}",
        ]

    def _terms(self, row: Array, names: Sequence[str]) -> list[str]:
        """Return the terms of a sum, each but the first with its sign before it."""
        terms: list[str] = []
        for factor, name in zip(row, names, strict=True):
            if factor:
                sign = ("- " if factor < 0 else "+ ") if terms else ("-" if factor < 0 else "")
                terms.append(sign + (name if abs(factor) == 1 else f"{self._number(abs(factor))} * {name}"))
        return terms or [self._number(0)]

    def _step_function(self) -> list[str]:
        form, real = self._form, self._type
        sources = {f"x{index}": f"state->x[{index}]" for index in range(form.states)}
        sources |= {f"u{index}": f"input[{index}]" for index in range(self._inputs)}
        names, is_used = list(sources), np.count_nonzero(form.matrix, axis=0) > 0
        is_used[: form.states] |= form.accumulates
        lines = [f"    const {real} {name} = {sources[name]};" for name in np.array(names)[is_used]]
        lines += ["    float change;"] if self._form.is_compensated else []
        lines += [] if form.states else ["    (void)state;"]
        lines += [] if is_used[form.states :].any() else ["    (void)input;"]
        lines.append("")
        for index, row in enumerate(form.matrix[form.states :]):
            lines += _statement(f"output[{index}] = ", self._terms(row, names))
        poles = 1 + form.poles_less_one()
        for block in form.blocks:
            lines += ["", f"    /* {_describe(poles[block.start])} */"]
            for index in range(block.start, block.stop):
                lines += self._update(index, self._terms(form.matrix[index], names))
        return [self._step, "{", *lines, "}"]

    def _update(self, index: int, terms: list[str]) -> list[str]:
        state, lost = f"state->x[{index}]", f"state->lost[{index}]"
        if not self._form.accumulates[index]:
            return _statement(f"{state} = ", terms)
        if not self._form.is_compensated:
            return _statement(f"{state} = x{index} + (", terms, ");")
        return [
            *_statement("change = ", [*terms, f"+ {lost}"]),
            f"    {state} = x{index} + change;",
            f"    {lost} = change - ({state} - x{index});",
        ]

    def _list(self, values: Array) -> list[str]:
        """Return the entries of an initialiser. Whole numbers stay so."""
        if values.dtype.kind == "i":
            numbers = list(map(str, values))
        else:
            numbers = list(map(self._number, values * (np.abs(values) >= np.finfo(self._form.matrix.dtype).tiny)))
        return [*(f"{number}," for number in numbers[:-1]), numbers[-1]]

    def _table(self, kind: str, name: str, values: Array) -> list[str]:
        sizes = "".join(f"[{size}]" for size in values.shape)
        if values.ndim == 1:
            lines = _statement("", self._list(values), "")
        else:
            lines = [line for row in values for line in _statement("{", self._list(row), "},")]
        return [f"static const {kind} {self._name}_test_{name}{sizes} = {{", *lines, "};"]

    def _self_test(self) -> list[str]:
        name, macro, real, vectors = self._name, self._macro, self._type, self._vectors
        return [
            f"#if defined {macro}_SELF_TEST || defined {macro}_SELF_TEST_MAIN",
            "",
            *comment(
                [
                    "From rest, each row of inputs is held for its number of steps, the last of which gives that row "
                    "of outputs. These are of the law before it was rounded, computed with 60 digits."
                ]
            ),
            *self._table(real, "inputs", vectors.inputs),
            *self._table("int", "steps", vectors.steps),
            *self._table(real, "outputs", vectors.outputs),
            *self._table(real, "tolerances", vectors.tolerances),
            "",
            f"int {name}_self_test(void)",
            "{",
            f"    {name}_state state;",
            f"    {real} output[{macro}_OUTPUTS] = {{0}};",
            "",
            f"    {name}_reset(&state);",
            f"    for (int row = 0; row < {len(vectors.steps)}; ++row) {{",
            f"        for (int step = 0; step < {name}_test_steps[row]; ++step) {{",
            f"            {name}_step(&state, {name}_test_inputs[row], output);",
            "        }",
            f"        for (int i = 0; i < {macro}_OUTPUTS; ++i) {{",
            f"            const {real} error = output[i] - {name}_test_outputs[row][i];",
            f"            const {real} tolerance = {name}_test_tolerances[i];",
            "            if (!(error <= tolerance && -error <= tolerance)) {",
            "                return row + 1;",
            "            }",
            "        }",
            "    }",
            "    return 0;",
            "}",
            "",
            "#endif",
            "",
            f"#ifdef {macro}_SELF_TEST_MAIN",
            *["int main(void)", "{", f"    return {name}_self_test();", "}"],
            "#endif",
        ]


def _describe(pole: complex) -> str:
    if pole.imag:
        return f"Poles at z = {pole.real:.12g} +- {abs(pole.imag):.12g}j"
    return "An integrator" if pole == 1 else f"A pole at z = {pole.real:.12g}"
