"""From strings to sparse matrices, and the libraries that solve with them."""

__all__: list[str] = []
