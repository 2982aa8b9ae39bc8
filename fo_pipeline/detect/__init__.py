"""From frames to oscillations: `scan` finds spectral lines, `link` joins them, `refine` confirms and times them."""

from fo_pipeline.detect.findings import HIT, Scan, Track
from fo_pipeline.detect.linking import REACH, link
from fo_pipeline.detect.onset import tone_after
from fo_pipeline.detect.refining import Oscillation, refine
from fo_pipeline.detect.scanning import CONTEXT, scan

__all__ = ["CONTEXT", "HIT", "REACH", "Oscillation", "Scan", "Track", "link", "refine", "scan", "tone_after"]
