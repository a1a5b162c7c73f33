"""Slow operators of infinite chains: XXZ's charges and spin current, and a chaotic chain.

An argument sets the largest support; the default is 9.
"""

import sys

from matplotlib.figure import Figure

import liouv

LARGEST = int(sys.argv[1]) if len(sys.argv) > 1 else 9
LENGTH = 40  # so long that no commutator wraps round the ring
ring = liouv.lattice.hypercubic(LENGTH)


def summed(terms):
    """The sum over the ring of strings such as "XY", which stand on consecutive sites."""
    return liouv.Operator(
        (" ".join(f"{letter}{(site + k) % LENGTH}" for k, letter in enumerate(word)), value)
        for word, value in terms.items()
        for site in range(LENGTH)
    )


xxz = liouv.models.xxz(ring, 0, delta=0.75)
for support in range(1, min(LARGEST, 5) + 1):
    found = liouv.slow_operators(xxz, support + 1, support=support, momentum=0)
    print(f"support {support}: {sum(found.commutator_norms < 1e-20)} conserved charges")

current = summed({"XY": 1, "YX": -1})
like_the_current = {"flip_x": -1, "conjugation": -1, "quarter_turn": 1, "reflection": -1}
ising = summed({"ZZ": 1, "X": 0.9045, "Z": 0.809})
supports = range(2, LARGEST + 1)
lowest = {"XXZ, sector of the spin current": [], "tilted-field Ising, even sector, beside H": []}
mazur = []
for support in supports:
    odd = liouv.slow_operators(xxz, 1, support=support, momentum=0, sector=like_the_current)
    chaotic = liouv.slow_operators(
        ising,
        support=support,
        momentum=0,
        sector={"conjugation": 1, "reflection": 1},
        exclude=[ising],
        lattice=ring,
    )
    for values, result in zip(lowest.values(), (odd, chaotic), strict=True):
        values.append(result.commutator_norms[0])
    # Mazur's bound: this share of the current never decays if the operator is conserved. As it is
    # only slow, the bound holds for times well below 1 / sqrt(commutator norm).
    mazur.append(sum(odd.overlaps(current / current.norm()) ** 2))
    print(
        f"support {support}: lowest {odd.commutator_norms[0]:.6f} with Mazur bound {mazur[-1]:.4f}"
        f" for the spin current; lowest {chaotic.commutator_norms[0]:.6f} for the Ising chain"
    )

figure = Figure(figsize=(8, 3.2), layout="constrained")
left, right = figure.subplots(1, 2)
for label, values in lowest.items():
    left.semilogy(supports, values, "o-", label=label)
left.set(xlabel="support", ylabel="lowest commutator norm")
figure.legend(loc="outside lower center", ncols=2, frameon=False)
right.plot(supports, mazur, "o-")
right.set(xlabel="support", ylabel="Mazur bound on the spin current", ylim=(0, 1.05))
figure.savefig("conserved_charges.png", dpi=120)
