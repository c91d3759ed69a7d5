"""Showing a page of results in a terminal, a report, a folder or a notebook."""
