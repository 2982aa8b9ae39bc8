"""Whether the nightly audit is doing its job: how the last night went, whether data arrive, and `status`."""
