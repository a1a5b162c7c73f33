"""Rotating operators into the frame of the dressed spins, and back. See docs/frame.md."""

__all__: list[str] = []
