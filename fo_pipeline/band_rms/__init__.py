"""Alarms: whatever swings far and lasts is noticed by its RMS in a band, with no proof of what drives it.

`meter` measures each hour while it is scanned, and `Scan.loud` keeps the stretches that were loud, as an array of dtype
`stretches.LOUD`. All else follows from those arrays, joined in any order, and reads no sample.

A part of a run gets the alarms that `fo.alarms` gives on the whole like this:

1. Start with the arrays of the part itself. Ask `raising.view_needed(loud, part)`, add the arrays of that span, and ask
   again, until the span is covered. Arrays from further away do no harm. The span is the part and five minutes either
   side while nothing is loud. It never reaches further than `raising.LOOKBACK` and `raising.LOOKAHEAD` from the part.
2. `raising.alarms_in(loud, part, measurements, events)` gives the alarms that start in the part. `events` must hold
   those that share time with them, wherever they started. They decide `event_id` and nothing else, which
   `explaining.explaining_event` can also give later, from `raising.stretches_by_alarm`.
3. `usual.loud_channels(loud, part, measurements)` gives the channels that were loud in the part as they always are.

No alarm lasts longer than two days, so a part is final once the data reach past the span that it needs.
"""
