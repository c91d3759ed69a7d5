"""The derivative of Caputo and Fabrizio (2015), whose kernel is an exponential. Its normalisation is 1."""

from .form import KernelTerms


def caputo_fabrizio(order: float) -> KernelTerms:
    return KernelTerms(instant=1 - order, gain=order, order=1.0)
