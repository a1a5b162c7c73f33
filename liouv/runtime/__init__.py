"""What every layer stands on: the host process, ranks, compiled kernels and safe files."""

__all__: list[str] = []
