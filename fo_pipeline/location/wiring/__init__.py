"""Faults in how PMUs are wired and timed, as the data themselves show them."""
