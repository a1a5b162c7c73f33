"""Rotating operators into the frame of the dressed spins, and back. See docs/method.md."""

__all__: list[str] = []
