"""An l-bit of interacting fermions on the square lattice, with no Jordan-Wigner tails."""

import liouv

result = liouv.find_lbit(liouv.models.t_v((15, 15), strength=30, interaction=1, seed=1))
print(result, result.operator, sep="\n")
liouv.plots.result_figure(result).savefig("fermions.png", dpi=120)
