"""Frozen fits, with their intervals and tests."""
