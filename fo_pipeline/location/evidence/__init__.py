"""Independent views on where the source is. Each module has `weigh(observation, settings) -> SiteScores`."""
