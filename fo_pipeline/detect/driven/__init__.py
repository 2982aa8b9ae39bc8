"""Whether a spectral line is driven, and when it runs."""
