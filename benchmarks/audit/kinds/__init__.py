"""Importing a module here registers its kinds of case."""

from benchmarks.audit.kinds import boxes as boxes
from benchmarks.audit.kinds import draws as draws
from benchmarks.audit.kinds import functions as functions
from benchmarks.audit.kinds import means as means
from benchmarks.audit.kinds import pipelines as pipelines
from benchmarks.audit.kinds import quantiles as quantiles
from benchmarks.audit.kinds import tables as tables
