"""`liouv certify`."""

from liouv.cli.any_kind import KindCommand
from liouv.search.calls.registry import kind_named

_EXAMPLES = """examples:
  liouv certify heisenberg --shape 21x21 --strength 20 --seed 1 --time 10 --plot
  liouv certify --lbit lbit.h5 --max-basis 20000 --json"""
_COMMAND = KindCommand(kind_named("certificate"), takes_lbit=True, examples=_EXAMPLES)
add_arguments, run = _COMMAND.add_arguments, _COMMAND.run
