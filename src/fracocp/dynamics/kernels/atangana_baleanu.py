"""The derivative of Atangana and Baleanu (2016), whose kernel is a Mittag-Leffler function. Its normalisation is 1."""

from .form import KernelTerms


def atangana_baleanu(order: float) -> KernelTerms:
    return KernelTerms(instant=1 - order, gain=order, order=order)
