"""Newton steps, Krylov solves and eigenvectors. The only part of a search that knows PETSc."""

__all__: list[str] = []
