"""What a column or an array means: its name, unit, terminal and frame clock. Readers and the archive stand on it."""
