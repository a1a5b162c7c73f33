"""What liouv shares with the program that calls it: signals, the environment and BLAS's threads."""

__all__: list[str] = []
