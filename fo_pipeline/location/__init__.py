"""Where an oscillation comes from: RPCA, the paper's algorithm, other evidence, and their fusion."""
