"""A feed's layout: which variable, phase and terminal each column gives. Names propose it, and values decide."""
