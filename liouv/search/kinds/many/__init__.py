"""Several l-bits of one Hamiltonian, and H in terms of them."""

__all__: list[str] = []
