"""Bytes to a table of labelled columns."""
