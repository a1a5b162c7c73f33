"""`liouv find`."""

import argparse
import math
from dataclasses import asdict

from liouv.cli.model_arguments import add_hamiltonian_arguments, hamiltonian_from, model_flags_given
from liouv.cli.output import (
    ProgressTable,
    add_continuation_arguments,
    add_output_arguments,
    add_plot_argument,
    check_destinations,
    deliver,
    how_to_continue,
    interruptible,
    print_json,
    text_stream,
)
from liouv.cli.search_arguments import add_search_arguments, chosen_kind, search_keywords
from liouv.errors import check_integer
from liouv.results import Result, load
from liouv.results.divided import is_real
from liouv.results.observables import Observables, autocorrelation_bound, observe_history
from liouv.results.observables.quantities import lattice_for
from liouv.runtime.ranks.world import team_of

_SUMMARY = ("found", "verdict", "converged", "stop_reason", "first_guess", "penalties", "warnings")
_SET_UP = ("site", "alpha", "symmetry", "quasienergy", "commutator_error")
_PROVENANCE = ("parameters", "solver", "ranks", "seconds", "timings", "versions")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = """examples:
  liouv find heisenberg --shape 21x21 --strength 20 --seed 1 --out lbit.h5 --plot lbit.png
  liouv find h.txt --site 0 --max-basis 5000 --json"""
    add_hamiltonian_arguments(parser)
    add_search_arguments(parser, Result)
    group = add_output_arguments(parser)
    add_plot_argument(group, "lbit.png", "the weights and the convergence")
    group.add_argument("--terms", type=int, default=10, help="how many of the largest to print")
    add_continuation_arguments(group)


def run(arguments: argparse.Namespace) -> int:
    team = team_of(None)
    with interruptible(lambda: how_to_continue(arguments)):
        with team.together():
            kind = chosen_kind(arguments, Result)
            keywords = search_keywords(arguments, kind)
            check_integer("--terms", arguments.terms)
            check_destinations(team, arguments)
            if arguments.resume and not (arguments.hamiltonian or model_flags_given(arguments)):
                earlier = load(arguments.resume, divided=team.size > 1, comm=team)
                hamiltonian, lattice = getattr(earlier, "hamiltonian", {}), None
                del earlier
            else:
                hamiltonian, lattice = hamiltonian_from(arguments)
        result = kind.find(
            hamiltonian,
            lattice=lattice,
            callback=None if team.rank else ProgressTable(text_stream(arguments)),
            checkpoint=arguments.checkpoint,
            resume=arguments.resume,
            divided=team.size > 1,
            **keywords,
        )
    show = _print_json if arguments.json else _print_text
    return deliver(arguments, result, lambda: show(result, arguments.terms))


def _print_json(result: Result, terms: int) -> None:
    history = observe_history(result)
    effort = ("newton_steps", "krylov_iterations", "seconds")
    print_json(
        history[result.index].to_dict()
        | {name: getattr(result, name) for name in _SUMMARY + _SET_UP + _PROVENANCE}
        | {
            "routes": [asdict(route) for route in result.routes],
            "terms": result.operator.largest(terms).to_dict(),
            "history": [
                observed.to_dict() | {name: getattr(step, name) for name in effort}
                for step, observed in zip(result.history, history, strict=True)
            ],
        }
    )


def _print_text(result: Result, terms: int) -> None:
    history = observe_history(result)
    figures = [line for line in repr(result).splitlines() if not line.startswith("warning")]
    rows = _observed_rows(result, history[result.index])
    amplitudes = (step.added_amplitude for step in history)
    rows["amplitudes added"] = " ".join("-" if math.isnan(a) else f"{a:.1e}" for a in amplitudes)
    rows["fidelity with last"] = " ".join(f"{step.final_fidelity:.5f}" for step in history)
    print("", *figures, "", *(f"{name:<19}{text}" for name, text in rows.items()), sep="\n")
    print("\nlargest terms" if terms else "")
    for label, value in result.operator.largest(terms).to_dict().items():
        print(f"{value:+.6e}  {label}")


def _observed_rows(result: Result, seen: Observables) -> dict[str, str]:
    fit = seen.fit_failure or f"R² = {seen.fit_r_squared:.4f}"
    heaviest = seen.weights.argsort()[::-1][:5]
    rows = {
        "lattice": lattice_for(result).name,
        "centre": f"site {seen.centre}, at distance {seen.drift:.3g} from the start",
        "weights": ", ".join(f"{seen.sites[k]}: {seen.weights[k]:.3g}" for k in heaviest),
        "overlap": f"{seen.overlap:.6f}",
        "range": f"{seen.range:.6g}",
        "locality": f"{seen.locality:.6g}",
        "IPR": f"{seen.ipr:.6g}",
        "correlation length": f"{seen.correlation_length:.6g} ({fit})",
        "start fidelity": f"{seen.start_fidelity:.6f}",
    }
    if result.verdict is None and is_real(result.operator):
        until = autocorrelation_bound(result).holds_until
        sign = "alternates" if result.quasienergy else "positive"
        span = (
            f"until t = {until:.4g}" if result.quasienergy is None else f"for {until:.4g} periods"
        )
        rows["autocorrelation"] = f"{sign} {span}"
    return rows
