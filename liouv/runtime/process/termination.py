"""The former place of these names."""

from liouv.runtime.process.interrupts import Terminated, advising_on_sigterm

__all__ = ["Terminated", "advising_on_sigterm"]
