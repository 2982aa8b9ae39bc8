"""From spectra to oscillations: `sightings_in` finds those of an hour, `link` joins them, and `describe` sums up."""

from fo_pipeline.detect.findings import SIGHTING, Track
from fo_pipeline.detect.linking import REACH, link
from fo_pipeline.detect.oscillation import Oscillation, describe
from fo_pipeline.times import LONGEST_PAUSE

__all__ = ["LONGEST_PAUSE", "REACH", "SIGHTING", "Oscillation", "Track", "describe", "link"]
