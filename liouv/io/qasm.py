"""The unitary part of OpenQASM 2 and 3, as Pauli rotations and up to a global phase."""

import ast
import math
import operator
import re
from collections.abc import Callable, Iterator, Mapping
from functools import cache
from typing import Any, NamedTuple

from liouv.circuits.synthesis import Gates
from liouv.io.text import LineError, line_at, shown

# The gates of qelib1.inc and stdgates.inc. A rotation is named by its letters, as in rzx.
_LIBRARY = """
gate U(t, p, l) a { rz(l) a; ry(t) a; rz(p) a; }
gate u3(t, p, l) a { U(t, p, l) a; } gate u(t, p, l) a { U(t, p, l) a; }
gate u2(p, l) a { U(pi/2, p, l) a; } gate r(t, p) a { rz(-p) a; rx(t) a; rz(p) a; }
gate u1(l) a { rz(l) a; } gate p(l) a { rz(l) a; } gate phase(l) a { rz(l) a; }
gate id a { rz(0) a; } gate u0(t) a { id a; } gate h a { z a; ry(pi/2) a; }
gate x a { rx(pi) a; } gate y a { ry(pi) a; } gate z a { rz(pi) a; }
gate s a { rz(pi/2) a; } gate sdg a { rz(-pi/2) a; } gate t a { rz(pi/4) a; }
gate tdg a { rz(-pi/4) a; } gate sx a { rx(pi/2) a; } gate sxdg a { rx(-pi/2) a; }
gate crx(t) a, b { rx(t/2) b; rzx(-t/2) a, b; } gate cry(t) a, b { ry(t/2) b; rzy(-t/2) a, b; }
gate crz(t) a, b { rz(t/2) b; rzz(-t/2) a, b; } gate cp(l) a, b { crz(l) a, b; rz(l/2) a; }
gate cu1(l) a, b { cp(l) a, b; } gate cphase(l) a, b { cp(l) a, b; } gate cz a, b { cp(pi) a, b; }
gate cx a, b { crx(pi) a, b; s a; } gate CX a, b { cx a, b; } gate cy a, b { cry(pi) a, b; s a; }
gate csx a, b { crx(pi/2) a, b; t a; } gate ch a, b { cz a, b; cry(pi/2) a, b; }
gate cu3(t, p, l) a, b { cp(l) a, b; cry(t) a, b; cp(p) a, b; }
gate cu(t, p, l, g) a, b { cu3(t, p, l) a, b; rz(g) a; }
gate swap a, b { rxx(pi/2) a, b; ryy(pi/2) a, b; rzz(pi/2) a, b; }
gate iswap a, b { rxx(-pi/2) a, b; ryy(-pi/2) a, b; }
gate ccx a, b, c { rz(pi/4) a; rz(pi/4) b; rx(pi/4) c; rzz(-pi/4) a, b; rzx(-pi/4) a, c;
  rzx(-pi/4) b, c; rzzx(pi/4) a, b, c; }
gate cswap a, b, c { cx c, b; ccx a, b, c; cx c, b; }
"""
_STATEMENT = re.compile(r"\s*(?:gate\s+([^{};]*)\{([^{}]*)\}|([^;]*);)")
_CALL = re.compile(r"(\w+)\s*(?:\((.*)\))?\s*([^()]*)", re.S)
_REGISTER = re.compile(r"qreg\s+(\w+)\s*\[\s*(\d+)\s*\]|qubit\s*(?:\[\s*(\d+)\s*\])?\s+(\w+)")
_IGNORED = re.compile(r"(OPENQASM|include|creg|bit|barrier|delay|gphase)\b[^=]*|", re.S)
_REFUSED = {
    r"\bmeasure\b": "a measurement",
    r"^reset\b": "a reset",
    r"^(if|for|while|def|switch)\b": "classical control",
    r"^input\b": "an unbound parameter",
    r"^opaque\b": "an opaque gate, or noise,",
    "@": "a gate's modifier",
}
_CONSTANTS = {"pi": math.pi, "π": math.pi, "tau": math.tau, "τ": math.tau, "euler": math.e}
_FUNCTIONS: dict[Any, Callable[..., float]] = {
    **{name: getattr(math, name) for name in ("sin", "cos", "tan", "exp", "sqrt")},
    "ln": math.log,
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: math.pow,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
}
_MOST_GATES, _MOST_QUBITS = (
    2_000_000,
    10**6,
)  # nested definitions can double the count at each level


class _Definition(NamedTuple):
    """`known` has the gates that were defined before this one."""

    parameters: list[str]
    qubits: list[str]
    body: list[str]
    known: Mapping[str, "_Definition"]


def gates_of_qasm(text: str) -> Gates:
    reader = _Reader(_standard_gates())
    reader.read(text)
    if not reader.gates:
        raise LineError(None, "the file has no gate")
    return reader.gates


@cache
def _standard_gates() -> Mapping[str, _Definition]:
    reader = _Reader({})
    reader.read(_LIBRARY)
    # Here a gate may use one that is defined after it.
    found: dict[str, _Definition] = {}
    found |= {name: item._replace(known=found) for name, item in reader.definitions.items()}
    return found


class _Reader:
    def __init__(self, definitions: Mapping[str, _Definition]) -> None:
        self.definitions, self._count = dict(definitions), 0
        self._registers: dict[str, range] = {}
        self.gates: Gates = []

    def read(self, text: str) -> None:
        text = re.sub(
            r"//[^\n]*|/\*.*?\*/", lambda match: "\n" * match[0].count("\n"), text, flags=re.S
        )
        position, end = 0, len(text.rstrip())
        while position < end:
            match = _STATEMENT.match(text, position)
            try:
                if match is None:
                    raise ValueError(
                        f"{shown(text[position:].strip())} does not end with a semicolon"
                    )
                self._define(match[1], match[2]) if match[3] is None else self._run(
                    match[3].strip()
                )
            except (ValueError, ArithmeticError, RecursionError) as error:
                first = len(text) - len(text[position:].lstrip())
                raise LineError(line_at(text, first), error) from None
            position = match.end()

    def _define(self, head: str, body: str) -> None:
        name, parameters, qubits = _parts(head)
        statements = [item.strip() for item in body.split(";")]
        self.definitions[name] = _Definition(parameters, qubits, statements, dict(self.definitions))

    def _run(self, statement: str) -> None:
        for pattern, what in _REFUSED.items():
            if re.search(pattern, statement):
                raise ValueError(f"{what} cannot be part of a period: {shown(statement)}")
        if match := _REGISTER.fullmatch(statement):
            size, name = int(match[2] or match[3] or 1), match[1] or match[4]
            if name in self._registers or self._count + size > _MOST_QUBITS:
                raise ValueError(f"the register {name} is declared twice, or is too large")
            self._registers[name], self._count = (
                range(self._count, self._count + size),
                self._count + size,
            )
        elif not _IGNORED.fullmatch(statement):
            name, angles, words = _parts(statement)
            operands, values = list(map(self._qubits, words)), [_value(item, {}) for item in angles]
            if len(sizes := {len(item) for item in operands} - {1}) > 1:
                raise ValueError(f"the registers of {name} differ in size")
            for k in range(max(sizes, default=1)):
                self._apply(
                    name, values, [item[k % len(item)] for item in operands], self.definitions
                )

    def _qubits(self, word: str) -> range:
        if re.fullmatch(r"\$\d{1,6}", word):
            return range(int(word[1:]), int(word[1:]) + 1)
        match = re.fullmatch(r"(\w+)\s*(?:\[\s*(\d+)\s*\])?", word)
        register = self._registers.get(match[1], range(0)) if match else range(0)
        if not (found := register[int(match[2]) :][:1] if match and match[2] else register):
            raise ValueError(f"the qubit {shown(word)} has not been declared")
        return found

    def _apply(
        self, name: str, angles: list[float], sites: list[int], known: Mapping[str, _Definition]
    ) -> None:
        is_rotation = re.fullmatch("r[xyz]+", name) is not None
        if not is_rotation and name not in known:
            raise ValueError(f"the gate {name!r} is not defined")
        wanted = (1, len(name) - 1) if is_rotation else tuple(map(len, known[name][:2]))
        if (len(angles), len({*sites})) != wanted or len(sites) != wanted[1]:
            raise ValueError(f"{name} takes {wanted[0]} angles and {wanted[1]} distinct qubits")
        if len(self.gates) > _MOST_GATES:
            raise ValueError(f"the circuit has over {_MOST_GATES:,} gates")
        if is_rotation:
            self.gates.append((" ".join(map("{}{}".format, name[1:].upper(), sites)), angles[0]))
            return
        parameters, qubits, body, inner = known[name]
        values, places = (
            dict(zip(parameters, angles, strict=True)),
            dict(zip(qubits, sites, strict=True)),
        )
        for part, expressions, words in _calls(body):
            if strange := [word for word in words if word not in places]:
                raise ValueError(f"the gate {name} has no qubit {shown(strange[0])}")
            self._apply(
                part,
                [_value(item, values) for item in expressions],
                [places[word] for word in words],
                inner,
            )


def _calls(body: list[str]) -> Iterator[tuple[str, list[str], list[str]]]:
    for statement in body:
        if "@" in statement:
            raise ValueError(f"a gate's modifier cannot be read: {shown(statement)}")
        if not _IGNORED.fullmatch(statement):
            yield _parts(statement)


def _parts(statement: str) -> tuple[str, list[str], list[str]]:
    """The name, the angles and the qubits."""
    if (match := _CALL.fullmatch(statement.strip())) is None:
        raise ValueError(f"cannot read {shown(statement)}")
    angles, qubits = (
        [word.strip() for word in (text or "").split(",") if word.strip()]
        for text in match.groups()[1:]
    )
    return match[1], angles, qubits


def _value(expression: str, names: Mapping[str, float]) -> float:
    def value(node: Any) -> float:
        if isinstance(node, ast.Constant) and isinstance(node.value, int | float):
            return float(node.value)
        if isinstance(node, ast.Name):
            if (
                found := names.get(
                    name := node.id.replace("lambda_", "lambda"), _CONSTANTS.get(name)
                )
            ) is None:
                raise ValueError(f"the parameter {name!r} is unbound")
            return found
        if isinstance(node, ast.Call) and len(node.args) == 1:
            return _FUNCTIONS[node.func.id](value(node.args[0]))  # type: ignore[attr-defined]
        operands = [node.operand] if isinstance(node, ast.UnaryOp) else [node.left, node.right]
        return _FUNCTIONS[type(node.op)](*map(value, operands))

    try:
        spelled = re.sub(r"\blambda\b", "lambda_", " ".join(expression.split()).replace("^", "**"))
        if math.isfinite(result := value(ast.parse(spelled, mode="eval").body)):
            return result
    except (SyntaxError, KeyError, AttributeError, MemoryError):
        pass
    raise ValueError(f"{shown(expression)} is no angle")
