"""Rigorous bounds on the time average of an autocorrelation. See docs/certificates.md."""

__all__: list[str] = []
