"""The SVG figures of a report."""
