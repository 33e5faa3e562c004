"""Pipelines that answer in the original units."""
