"""The paper's algorithm, as published."""
