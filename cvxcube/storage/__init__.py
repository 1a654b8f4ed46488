"""Saved fits. docs/saving.md describes the format.

`archive` turns a *record*, which is nested dicts and lists of plain values and arrays, into a file
and back. Every other file here has a pair of functions for one part of a fit: one makes its record,
and the other rebuilds the part from that.

Every later release must open what an earlier one saved. So a record names its fields itself, and
never by reflection on a class. A change of meaning needs a new `archive.VERSION`, and a migration.
"""
