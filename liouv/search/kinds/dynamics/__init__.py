"""Time evolution in a basis of ladder strings. See docs/dynamics.md."""

__all__: list[str] = []
