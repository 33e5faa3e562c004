"""Probabilities of boxes, with relative accuracy however small they are.

A box is given by the logits of its corners. Each method returns a log probability and its relative
standard error.
"""
