"""The work of a search, as data. A task's outcome depends on its fields, the network and the settings alone."""

from bnb.search.tasks.bounds import BoundTask, CheapBoundTask, SurveyTask
from bnb.search.tasks.box_task import AuditTask, BoxTask
from bnb.search.tasks.local import LocalTask
from bnb.search.tasks.tightening import TightenTask

__all__ = ["AuditTask", "BoundTask", "BoxTask", "CheapBoundTask", "LocalTask", "SurveyTask", "Task", "TightenTask"]

Task = BoxTask | LocalTask
