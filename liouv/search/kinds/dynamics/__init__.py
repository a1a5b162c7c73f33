"""Time evolution in a growing basis of strings. See docs/bounds.md."""

__all__: list[str] = []
