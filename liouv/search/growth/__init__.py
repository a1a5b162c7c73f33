"""Rules that choose which strings the basis gains and loses."""

__all__: list[str] = []
