"""The unitary part of OpenQASM, up to a global phase.

Qiskit reads version 2. Version 3 is parsed by `openqasm3`, the language's reference parser, whose
tree is followed here: Qiskit's importer of it binds a gate's parameters in alphabetical order, and
knows neither constants nor functions.
"""

import math
import operator
import re
from collections import ChainMap
from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial
from importlib.util import find_spec
from typing import Any

from liouv.circuits import Circuit
from liouv.circuits.synthesis import Gates, controlled, power
from liouv.errors import MissingPackageError
from liouv.io.gates import MOST_GATES, Period, check_count, not_unitary
from liouv.io.text import LineError, check_nesting, line_at, shown

_MOST_QUBITS = 10**6
_COMMENT = re.compile(r"//[^\n]*|/\*.*?(?:\*/|\Z)", re.S)
_INCLUDE = re.compile(r"""\binclude\s*["']([^"'\n]*)["']\s*;""")
# The name, the parameters, the qubits and the body. It always matches, so no text is scanned twice.
_DEFINITION = re.compile(r"\bgate\s++(\w*+)\s*+(?:\(([^(){};]*+)\))?([^{};]*+)(?:\{([^{}]*+)\})?")
_CONSTANTS = {"pi": math.pi, "tau": math.tau, "euler": math.e}
_CONSTANTS |= {"π": math.pi, "τ": math.tau, "ℇ": math.e}
_FUNCTIONS: dict[str, Callable[..., float]] = {
    **{name: getattr(math, name) for name in ("sin", "cos", "tan", "exp", "log", "sqrt", "floor")},
    **{"arcsin": math.asin, "arccos": math.acos, "arctan": math.atan, "ceiling": math.ceil},
    **{"+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv},
    **{"%": math.fmod, "mod": math.fmod, "**": math.pow, "pow": math.pow, "ln": math.log},
}
_SYNONYMS = {"U": "u", "CX": "cx", "phase": "p", "cphase": "cp"}
# The phase by which the specification's gate differs from Qiskit's. It shows under a control.
_PHASES: dict[str, Callable[..., float]] = {
    "U": lambda theta, phi, lam: theta / 2,
    "u3": lambda theta, phi, lam: -(phi + lam) / 2,
    "u2": lambda phi, lam: -(phi + lam) / 2,
}

Names = ChainMap[str, Any]  # numbers, and lists of sites


def circuit_of_qasm(text: str) -> Circuit:
    text = _COMMENT.sub(lambda comment: "\n" * comment[0].count("\n"), text)
    version = re.match(r"\s*OPENQASM\s+([0-9]+)", text)
    if version and version[1] not in ("2", "3"):
        raise LineError(None, f"liouv reads OpenQASM 2 and 3, not {version[1]:.9}")
    is_second = version[1] == "2" if version else re.search(r"\b(qreg|qelib1)\b", text) is not None
    for package in ["qiskit"] if is_second else ["qiskit", "openqasm3", "antlr4"]:
        if find_spec(package) is None:
            raise MissingPackageError(
                f"reading OpenQASM needs {package}; in a checkout of liouv, run commands through "
                "./run, or install its extra: pip install '.[qasm]'"
            )
    for match in _INCLUDE.finditer(text):
        if match[1] not in ("qelib1.inc", "stdgates.inc"):
            cause = f"liouv opens no included file, so put the gates of {shown(match[1])} here"
            raise LineError(line_at(text, match.start()), cause)
    text = _INCLUDE.sub(lambda include: "\n" * include[0].count("\n"), text)
    _check_size(text)
    period = Period(as_written=True)
    if text.strip():
        (_read_version_2 if is_second else _read_version_3)(text, period)
    period.gates = [(label, angle) for label, angle in period.gates if label != "I"]
    if not period.gates:
        raise LineError(None, "the file has no gate")
    return period.circuit()


def _check_size(text: str) -> None:
    """Before anything is built: nested definitions can double the gates at each level."""
    check_nesting(text, b"([{", b")]}")
    registers = re.findall(r"\b[qc]reg\s+\w+\s*\[\s*([0-9]+)", text)
    if sum(map(float, registers)) > _MOST_QUBITS or re.search(r"\[\s*[1-9][0-9]{9}", text):
        raise LineError(None, f"the registers hold over {_MOST_QUBITS:,} qubits and bits")
    sizes: dict[str, int] = {}

    def size(body: str) -> int:
        inner = sum(sizes.get(word, 0) for word in re.findall(r"\w+", body))
        return min(body.count(";") + inner, MOST_GATES + 1)

    for name, _, _, body in _DEFINITION.findall(text):
        sizes[name] = size(body)
    check_count(size(_DEFINITION.sub("", text)))


@cache
def _standard_gates() -> dict[str, Any]:
    """Every gate that Qiskit knows by name. A file need not include or define it."""
    from qiskit import qasm2
    from qiskit.circuit import Gate
    from qiskit.circuit.library import get_standard_gate_name_mapping

    gates = {
        name: qasm2.CustomInstruction(name, len(gate.params), gate.num_qubits, gate.base_class)
        for name, gate in get_standard_gate_name_mapping().items()
        if isinstance(gate, Gate) and gate.num_qubits
    }
    return gates | {gate.name: gate for gate in qasm2.LEGACY_CUSTOM_INSTRUCTIONS}


def _read_version_2(text: str, period: Period) -> None:
    from qiskit import qasm2
    from qiskit.circuit import Gate

    definitions = {match[1]: match for match in _DEFINITION.finditer(text)}
    # Qiskit would put a standard gate in the place of one that the file defines.
    taken = {*definitions, *re.findall(r"\b[qc]reg\s+(\w+)", text)}
    gates = {name: gate for name, gate in _standard_gates().items() if name not in taken}

    def load(source: str, offered: list[Any]) -> Any:
        functions = qasm2.LEGACY_CUSTOM_CLASSICAL
        return qasm2.loads(
            source, include_path=(), custom_instructions=offered, custom_classical=functions
        )

    class OwnGate(Gate):
        """Defined on its own when it is needed. Qiskit's would each copy all earlier ones."""

        def _define(self) -> None:
            source, register = definitions[self.name][0], f"{self.name}_qubits"
            qubits = ",".join(f"{register}[{k}]" for k in range(self.num_qubits))
            call = f"{self.name}({','.join(map(repr, self.params))}) {qubits};"
            used = gates.keys() & set(re.findall(r"\w+", source)) - {self.name}
            offered = [replace(gates[name], builtin=True) for name in used]
            alone = load(f"{source} qreg {register}[{self.num_qubits}]; {call}", offered)
            self.definition = alone.data[0].operation.definition

    def own_gate(name: str, qubits: int, *angles: float) -> Any:
        return OwnGate(name, qubits, list(angles))

    for name, match in definitions.items():
        angles, qubits = (len(re.findall(r"\w+", part or "")) for part in match.group(2, 3))
        gates[name] = qasm2.CustomInstruction(name, angles, qubits, partial(own_gate, name, qubits))
    try:
        circuit = load(text, [replace(g, builtin=name not in taken) for name, g in gates.items()])
        period.add_qiskit_circuit(circuit, range(circuit.num_qubits))
    except qasm2.QASM2Error as error:
        where = re.fullmatch(r"<input>:([0-9]+),[0-9]+: (.*)", error.message, re.S)
        raise (LineError(int(where[1]), where[2]) if where else LineError(None, error)) from None


def _read_version_3(text: str, period: Period) -> None:
    import antlr4
    from openqasm3 import parser

    class Refusal(antlr4.error.ErrorListener.ErrorListener):
        def syntaxError(self, *report: Any) -> None:
            _, _, line, _, cause, _ = report
            raise LineError(line, f"this is not OpenQASM 3, or lacks a semicolon: {cause:.200}")

    def tree(prediction: Any) -> Any:
        lexer = parser.qasm3Lexer(antlr4.InputStream(text))
        grammar = parser.qasm3Parser(antlr4.CommonTokenStream(lexer))
        grammar._interp.predictionMode = prediction
        for stage in (lexer, grammar):
            stage.removeErrorListeners()
            stage.addErrorListener(Refusal())
        return grammar.program()

    # ANTLR's two stages: the first is twelve times as fast, and the same wherever it succeeds.
    try:
        parsed = tree(antlr4.PredictionMode.SLL)
    except LineError:
        parsed = tree(antlr4.PredictionMode.LL)
    try:
        program = parser.QASMNodeVisitor().visitProgram(parsed)
    except parser.QASM3ParsingError as error:
        raise LineError(None, f"this is not valid OpenQASM 3: {error}") from None
    _Version3().run(program.statements, ChainMap(dict(_CONSTANTS)), period, math.inf)


class _Version3:
    """Follows the statements whose outcome is fixed before the circuit runs."""

    def __init__(self) -> None:
        self._definitions: dict[str, tuple[int, Any, Names]] = {}  # in their order, with the scope
        self._qubits = self._steps = 0

    def run(self, statements: list[Any], names: Names, period: Period, known: float) -> None:
        """The statements may call the first `known` of the file's own gates."""
        self._steps += 1 + len(statements)
        check_count(self._steps / 3)  # loops that make no gate must end too
        for statement in statements:
            try:
                self._statement(statement, names, period, known)
            except LineError:
                raise
            except (ValueError, ArithmeticError, TypeError) as error:
                raise LineError(statement.span.start_line, error) from None

    def _statement(self, node: Any, names: Names, period: Period, known: float) -> None:
        from openqasm3 import ast

        match node:
            case ast.QuantumGate() | ast.QuantumPhase():
                operands = [self._sites(qubit, names) for qubit in node.qubits]
                if len(sizes := {len(sites) for sites in operands} - {1}) > 1:
                    raise ValueError("the gate's registers differ in size")
                for k in range(max(sizes, default=1)):
                    sites = [register[k % len(register)] for register in operands]
                    period.add(self._modified(node, node.modifiers, sites, names, known), sites)
            case ast.QuantumGateDefinition():
                if node.name.name in self._definitions:
                    raise ValueError(f"the gate {node.name.name!r} is defined twice")
                self._definitions[node.name.name] = len(self._definitions), node, names
            case ast.QubitDeclaration():
                size = 1 if node.size is None else _integer(node.size, names)
                if node.qubit.name in names or not 0 < size <= _MOST_QUBITS - self._qubits:
                    raise ValueError(f"{node.qubit.name} is declared twice, empty or too large")
                names[node.qubit.name] = range(self._qubits, self._qubits + size)
                self._qubits += size
            case ast.AliasStatement():
                names[node.target.name] = self._sites(node.value, names)
            case (
                ast.QuantumMeasurementStatement(measure=ast.QuantumMeasurement() as measurement)
                | ast.ClassicalDeclaration(init_expression=ast.QuantumMeasurement() as measurement)
            ):
                period.measured.update(self._sites(measurement.qubit, names))
            case ast.ConstantDeclaration() | ast.ClassicalDeclaration():
                numbers = ast.FloatType | ast.AngleType | ast.IntType | ast.UintType
                if isinstance(node.type, numbers) and node.init_expression is not None:
                    names[node.identifier.name] = _converted(node.init_expression, node.type, names)
            case ast.Box():
                self.run(node.body, names.new_child(), period, known)
            case ast.ForInLoop():
                for value in _listed(node.set_declaration, names):
                    scope = names.new_child({node.identifier.name: value})
                    self.run(node.block, scope, period, known)
            case ast.QuantumBarrier() | ast.DelayInstruction() | ast.IODeclaration() | ast.Pragma():
                pass  # an input is refused where it is used
            case ast.QuantumReset():
                raise not_unitary("a reset")
            case ast.BranchingStatement() | ast.WhileLoop() | ast.SwitchStatement():
                raise not_unitary("classical control")
            case _:
                raise ValueError(f"liouv does not read a {type(node).__name__} of OpenQASM 3")

    def _modified(
        self, node: Any, modifiers: list[Any], sites: list[int], names: Names, known: float
    ) -> Gates:
        if len(set(sites)) < len(sites):
            raise ValueError("a gate needs distinct qubits")
        if not modifiers:
            return self._gate(node, sites, names, known)
        kind, argument = modifiers[0].modifier.name, modifiers[0].argument
        if kind in ("inv", "pow"):
            exponent = -1 if kind == "inv" else _value(argument, names)
            inner = self._modified(node, modifiers[1:], sites, names, known)
            check_count(len(inner) * abs(exponent))
            return power(inner, sites, exponent)
        count = 1 if argument is None else _integer(argument, names)
        if not 0 < count <= len(sites):
            raise ValueError(f"the gate has {len(sites)} qubits, and cannot have {count} controls")
        gates = self._modified(node, modifiers[1:], sites[count:], names, known)
        check_count(len(gates) * 2**count)
        for site in sites[:count]:
            gates = controlled(gates, site, on_one=kind == "ctrl")
        return gates

    def _gate(self, node: Any, sites: list[int], names: Names, known: float) -> Gates:
        """With its phase, which a control would turn into a rotation."""
        if not hasattr(node, "name"):
            return [("I", -2 * _value(node.argument, names))]  # gphase
        name, period = node.name.name, Period(as_written=True)
        angles = [float(_value(argument, names)) for argument in node.arguments]
        if name in self._definitions and self._definitions[name][0] < known:
            place, definition, scope = self._definitions[name]
            _check_counts(name, angles, sites, len(definition.arguments), len(definition.qubits))
            formal = [item.name for item in (*definition.arguments, *definition.qubits)]
            given = dict(zip(formal, [*angles, *([site] for site in sites)], strict=True))
            self.run(definition.body, scope.new_child(given), period, place)
            return period.gates
        standard = _standard_gates().get(_SYNONYMS.get(name, name))
        if standard is None:
            raise ValueError(f"the gate {name!r} is not defined")
        _check_counts(name, angles, sites, standard.num_params, standard.num_qubits)
        period.add_qiskit(standard.constructor(*angles), sites)
        if name in _PHASES:
            period.add([("I", -2 * _PHASES[name](*angles))], ())
        return period.gates

    def _sites(self, node: Any, names: Names) -> Any:
        from openqasm3 import ast

        match node:
            case ast.Concatenation():
                return [*self._sites(node.lhs, names), *self._sites(node.rhs, names)]
            case ast.IndexedIdentifier(name=register, indices=indices):
                sites = self._sites(register, names)
                for index in indices:
                    sites = _picked(sites, index, names)
                return sites
            case ast.IndexExpression():
                return _picked(self._sites(node.collection, names), node.index, names)
            case ast.Identifier() if node.name.startswith("$") and not self._qubits:
                return [int(node.name[1:])]  # a qubit of the device
            case ast.Identifier() if isinstance(names.get(node.name), range | list):
                return names[node.name]
        raise ValueError(f"the qubit {getattr(node, 'name', '')!r} has not been declared")


def _check_counts(name: str, angles: list[float], sites: list[int], *wanted: int) -> None:
    if (len(angles), len(sites)) != wanted:
        raise ValueError(f"{name} takes {wanted[0]} angles and {wanted[1]} qubits")


def _picked(sites: Any, index: Any, names: Names) -> list[int]:
    if isinstance(index, list) and len(index) > 1:
        raise ValueError("a register of qubits takes one index")
    places = _listed(index[0] if isinstance(index, list) else index, names, len(sites))
    if not places or not all(-len(sites) <= place < len(sites) for place in places):
        raise ValueError(f"an index is outside its register of {len(sites)} qubits")
    return [sites[place] for place in places]


def _listed(node: Any, names: Names, size: int | None = None) -> Any:
    """The integers of a set, a range with both its ends, or an index into `size` qubits."""
    from openqasm3 import ast

    if isinstance(node, ast.DiscreteSet):
        return [_value(item, names, whole=size is not None) for item in node.values]
    if not isinstance(node, ast.RangeDefinition):
        return [_integer(node, names)]
    step = 1 if node.step is None else _integer(node.step, names)
    ends = []
    for end, default in zip((node.start, node.end), (0, -1) if step > 0 else (-1, 0), strict=True):
        value = default if end is None else _integer(end, names)
        ends.append(value + size if size and value < 0 else value)
    values = range(ends[0], ends[1] + (1 if step > 0 else -1), step)
    check_count(len(values))
    return values


def _converted(node: Any, kind: Any, names: Names) -> float:
    from openqasm3 import ast

    if isinstance(kind, ast.IntType | ast.UintType):
        return int(_value(node, names, whole=True))
    if isinstance(kind, ast.FloatType):
        return float(_value(node, names))
    if not isinstance(kind, ast.AngleType):
        raise ValueError(f"a {type(kind).__name__} is no number")
    angle = _value(node, names) % math.tau
    if kind.size is None:
        return angle
    step = math.tau / 2 ** min(_integer(kind.size, names), 64)  # it has that many bits
    return round(angle / step) * step % math.tau


def _integer(node: Any, names: Names) -> int:
    if not isinstance(value := _value(node, names, whole=True), int):
        raise ValueError(f"{value} is not an integer")
    return value


def _value(node: Any, names: Names, whole: bool = False) -> Any:
    """A number. Unless a `whole` one is wanted, a division of integers must leave no remainder."""
    from openqasm3 import ast

    match node:
        case ast.IntegerLiteral() | ast.FloatLiteral():
            return node.value
        case ast.Identifier() if isinstance(names.get(node.name), int | float):
            return names[node.name]
        case ast.Identifier():
            raise ValueError(f"the parameter {node.name!r} is unbound")
        case ast.Cast():
            return _converted(node.argument, node.type, names)
        case ast.UnaryExpression() if node.op.name == "-":
            return -_value(node.expression, names, whole)
        case ast.BinaryExpression():
            name, operands = node.op.name, [node.lhs, node.rhs]
        case ast.FunctionCall():
            name, operands = node.name.name, node.arguments
        case _:
            raise ValueError(f"a {type(node).__name__} is no number")
    if name not in _FUNCTIONS:
        hint = "; it is XOR in OpenQASM 3, where a power is **" if name == "^" else ""
        raise ValueError(f"liouv does not evaluate {name!r}{hint}")
    values = [_value(operand, names, whole) for operand in operands]
    result = _FUNCTIONS[name](*values)
    if not abs(result) < 2**53:
        raise ValueError(f"{name!r} gives the number {result:.3g}, which is too large")
    is_arithmetic = name in ("+", "-", "*", "/", "%", "mod", "**", "pow")
    if not is_arithmetic or not all(isinstance(value, int) for value in values):
        return float(result)
    if result % 1 and not whole:
        raise ValueError(
            f"{values[0]}{name}{values[1]} is the integer {int(result)} in OpenQASM 3, which is "
            f"rarely meant; write {values[0]}.0 for the real number"
        )
    return int(result)
