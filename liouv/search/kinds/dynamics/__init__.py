"""Time evolution in a growing basis of strings. See docs/dynamics.md."""

__all__: list[str] = []
