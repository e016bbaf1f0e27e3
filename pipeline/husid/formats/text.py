"""Delimited text as people save it."""

from husid.encoding import decode

__all__ = ["decode"]
