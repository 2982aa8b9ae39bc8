"""What an engineer asks of an oscillation once it is located: how it ran, how much it matters, what it may be."""
