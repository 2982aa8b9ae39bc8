"""Historian exports, read as recordings."""
