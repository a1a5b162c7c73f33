"""The pieces of examples/reproduce.py: its plan, its runs, its analysis and its files."""
