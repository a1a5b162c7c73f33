"""Rigorous bounds on the time average of an autocorrelation. See docs/bounds.md."""

__all__: list[str] = []
