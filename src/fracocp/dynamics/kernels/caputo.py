"""Caputo's derivative (1967), whose kernel is a power of the time since."""

from .form import KernelTerms


def caputo(order: float) -> KernelTerms:
    return KernelTerms(instant=0.0, gain=1.0, order=order)
