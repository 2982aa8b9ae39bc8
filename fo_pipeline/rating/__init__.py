"""What an engineer asks of an oscillation besides its source: how it ran, how much it matters, and what it may be."""
