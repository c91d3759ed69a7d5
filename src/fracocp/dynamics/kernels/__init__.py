"""The fractional derivatives that a model may use, each given by its integral form."""

from .atangana_baleanu import atangana_baleanu
from .caputo import caputo
from .caputo_fabrizio import caputo_fabrizio
from .form import Kernel, KernelTerms

KERNELS: dict[str, Kernel] = {
    "caputo": caputo,
    "atangana-baleanu": atangana_baleanu,
    "caputo-fabrizio": caputo_fabrizio,
}
