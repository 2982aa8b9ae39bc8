"""From frames to oscillations: `scan` finds those of each hour, `link` joins them, and `describe` sums each up."""

from fo_pipeline.detect.findings import HIT, Track
from fo_pipeline.detect.linking import REACH, link
from fo_pipeline.detect.onset import tone_after
from fo_pipeline.detect.oscillation import Oscillation, describe
from fo_pipeline.detect.scanning import CONTEXT, Scan, scan

__all__ = ["CONTEXT", "HIT", "REACH", "Oscillation", "Scan", "Track", "describe", "link", "scan", "tone_after"]
