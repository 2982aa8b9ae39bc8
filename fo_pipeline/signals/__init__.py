"""The signals that detection and location share: screened channels, filters, and envelopes at one frequency."""
