"""When two stored events are one, and when they have one source."""

DETUNING = 0.03  # more data or other settings can move an event's frequency by this share, and so change its id
