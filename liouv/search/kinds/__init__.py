"""The kinds of search, each in a file or folder of its own. Importing one registers it."""

__all__: list[str] = []
