"""The unit of each channel, and whether its values bear that out."""
