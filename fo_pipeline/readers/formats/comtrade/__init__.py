"""COMTRADE (IEEE C37.111) with the phasor schema."""
