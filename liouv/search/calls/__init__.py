"""From a user's arguments to a `Problem`, and from its solution back to the user."""

__all__: list[str] = []
