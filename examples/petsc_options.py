"""PETSc options reach liouv from a script's command line, with no code to pass them on.

python petsc_options.py -ksp_type gmres -pc_type sor -ksp_converged_reason -log_view
"""

import liouv

hamiltonian = liouv.models.heisenberg(101, strength=6, seed=1)
for name, options in {"as given": {}, "jacobi": {"pc_type": "jacobi"}}.items():
    result = liouv.find_lbit(hamiltonian, max_basis=500, petsc_options=options)
    iterations = sum(step.krylov_iterations for step in result.history)
    print(f"{name}: Z = {result.objective:.4e} after {iterations} Krylov iterations")
