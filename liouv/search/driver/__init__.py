"""The loop expand, assemble, minimise, and what ends it."""

__all__: list[str] = []
