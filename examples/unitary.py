"""A local symmetry of order three, recovered from a perturbed start."""

from matplotlib.figure import Figure

import liouv
from liouv import Operator


def swap(i: int, j: int) -> Operator:
    return Operator({"I": 0.5} | {f"{p}{i} {p}{j}": 0.5 for p in "XYZ"})


# Sites 0, 1 and 2 form a chiral triangle that hangs on site 3, so only its rotations commute.
rotation = swap(0, 1) @ swap(1, 2)
arm = Operator({"X0 Y1": 0.7, "Z0 Z1": 0.4, "X0 X3": 0.5, "Z0 Z3": 0.3, "Y0": 0.6})
turned = rotation @ arm @ rotation.adjoint()
hamiltonian = (
    arm + turned + rotation @ turned @ rotation.adjoint() + Operator({"X3 X4": 1, "Z4": 1})
)
start = rotation + Operator({"X0": 0.2, "Z1 Y2": 0.2j, "X2 Z3": 0.1})
result = liouv.find_unitary(hamiltonian, start=start, max_basis=200)
print(result, f"overlap with the rotation: {abs(result.operator.inner(rotation)):.6f}", sep="\n")

figure = Figure(figsize=(5.5, 3.6), layout="constrained")
axes = figure.subplots()
labels = list(start.to_dict())
for name, operator, marker in (("start", result.start, "x"), ("found", result.operator, ".")):
    axes.plot([abs(operator.to_dict().get(label, 0)) for label in labels], marker, label=name)
axes.set_xticks(range(len(labels)), labels, rotation=90, fontsize=7)
axes.set(xlabel="string", ylabel="size of the coefficient")
figure.legend(loc="outside lower center", ncols=2, frameon=False)
figure.savefig("unitary.png", dpi=120)
