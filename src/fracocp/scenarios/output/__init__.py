"""Showing a page of results in a terminal, a report, a folder or a notebook."""

from .folder import check_room, writing_to
from .page import Cell, Page, Plot, Section, Sheet, Table, briefly, listed, number, shown
from .presentable import Presentable
from .rendering import drawing_on
from .terminal import progress_bar, show
