"""From frames to an `Observation`."""
