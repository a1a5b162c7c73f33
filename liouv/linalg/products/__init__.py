"""Products of strings, listed as records and summed by the rank that owns each product."""

__all__: list[str] = []
