"""Rows of cells, whatever file they came from: the header, and the rows below it."""
