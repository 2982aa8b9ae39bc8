"""The grid's natural modes, from ambient data and from ringdowns. docs/modes.md gives the method."""

from fo_pipeline.natural_modes.meter import ForcedLine, ModeMeter, resonant_mode

__all__ = ["ForcedLine", "ModeMeter", "resonant_mode"]
