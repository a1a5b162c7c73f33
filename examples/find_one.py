"""One l-bit of the square Heisenberg model, what is measured on it, and its picture."""

import liouv

hamiltonian = liouv.models.heisenberg((21, 21), strength=20, seed=1)
result = liouv.find_lbit(hamiltonian)
print(result, liouv.observe(result), result.operator, sep="\n\n")
liouv.plots.result_figure(result).savefig("lbit.png", dpi=120)
