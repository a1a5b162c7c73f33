"""`liouv autocorrelation`."""

from liouv.cli.any_kind import KindCommand
from liouv.search.calls.registry import kind_named

_EXAMPLES = """examples:
  liouv autocorrelation heisenberg --shape 21x21 --strength 20 --seed 1 --times 0:10:0.1 --plot
  liouv autocorrelation model.txt --site 3 --times 0:50:1 --others Z4 --json"""
_COMMAND = KindCommand(kind_named("autocorrelation"), examples=_EXAMPLES)
add_arguments, run = _COMMAND.add_arguments, _COMMAND.run
