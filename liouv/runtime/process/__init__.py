"""What liouv shares with the program that calls it: signals, the environment and the heap."""

__all__: list[str] = []
