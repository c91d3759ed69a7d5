"""Strata: the groups of a population, tables of values by group, and arithmetic over them."""
