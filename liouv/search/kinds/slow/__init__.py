"""The operators that commute best with H, binary or not."""

__all__: list[str] = []
