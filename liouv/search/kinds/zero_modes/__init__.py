"""Zero modes: the search, and the verdict on what it found."""

__all__: list[str] = []
