from hypothesis import settings

# Seeded, and with no deadline because the first call of a kernel compiles it.
settings.register_profile("liouv", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("liouv")
