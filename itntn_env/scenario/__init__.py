"""Scenario files: their schema, and how they are read, merged and checked."""
