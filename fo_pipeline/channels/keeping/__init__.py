"""Layouts that were decided once, and serve a feed's later exports."""
