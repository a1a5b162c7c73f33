"""The processes that share a search: how they were launched, and how they talk."""

__all__: list[str] = []
