"""Index arrays and values of one rank's rows of L_H and of the anticommutator matrix."""

__all__: list[str] = []
