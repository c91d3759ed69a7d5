"""Strata: the groups of a population, tables of values by group, and arithmetic over them."""

from .bands import band, membership, tidy_label
from .broadcasting import Broadcaster
from .contacts import doubt_about, refuse_negative
from .groups import Strata
from .tables import Table, aligned, fit_of, labelled_values, strata_of
