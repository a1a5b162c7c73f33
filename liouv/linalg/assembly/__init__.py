"""The divided basis, and each rank's rows of L_H, C_H and L̄_O in it."""

__all__: list[str] = []
