"""Which terminal and site each column belongs to."""

from fo_pipeline.channels.terminals.branches import site_of, with_far_ends

__all__ = ["site_of", "with_far_ends"]
