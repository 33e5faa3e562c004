"""Seeded queries, each compared with a truth that owes nothing to skcopula.

To add a kind of case, write a function in ``kinds`` that takes a generator and returns a ``Case``,
and mark it ``@kind``. The audit and its slice in the tests both pick it up.
"""

from benchmarks.audit import kinds as kinds
