-- The views of `fo-pipeline query`. docs/tables.md describes them.

CREATE VIEW events AS SELECT * EXCLUDE (exhibits, signature) FROM stored_events;
CREATE VIEW alarms AS SELECT * EXCLUDE (stretches) FROM stored_alarms;

-- Taken from the events' own snapshot, so that the two agree even while an audit commits.
CREATE VIEW candidates AS
SELECT event_id, start AS event_start, unnest(candidates, max_depth := 2) FROM events;

CREATE VIEW evidence AS
SELECT event_id, site, unnest(evidence, max_depth := 2) FROM candidates;

CREATE VIEW channels AS SELECT event_id, unnest(channels, max_depth := 2) FROM events;
CREATE VIEW energy_flow AS SELECT event_id, unnest(energy_flow, max_depth := 2) FROM events;
CREATE VIEW left_out AS SELECT event_id, unnest(left_out, max_depth := 2) FROM events;

CREATE VIEW wiring AS SELECT event_id, unnest(wiring, max_depth := 2) FROM events;

CREATE VIEW course AS
SELECT event_id, start + to_microseconds(round(seconds * 1e6)::BIGINT) AS time, * EXCLUDE (event_id, start)
FROM (SELECT event_id, start, unnest(course, max_depth := 2), amplitude_unit FROM events);

-- An event that an older release stored has no severity. It passes, since it may be a severe one.
CREATE MACRO at_least(severity, lowest) AS
CASE lowest
    WHEN 'minor' THEN true
    WHEN 'moderate' THEN severity IS DISTINCT FROM 'minor'
    WHEN 'severe' THEN coalesce(severity = 'severe', true)
    ELSE error('a severity is minor, moderate or severe')
END;

-- A redo may shift an event and so change its id. A mark then follows the one event that is most like it.
CREATE VIEW marks AS
WITH pairs AS (
    SELECT
        e.event_id, r.* EXCLUDE (event_id, event_start, event_end, frequency_hz),
        e.event_id = r.event_id AS same_id,
        abs(e.frequency_hz - r.frequency_hz) < r.tolerance_hz AS in_tune,
        least(abs(epoch(e.start) - epoch(r.event_start)), abs(epoch(e."end") - epoch(r.event_end))) AS shift_s,
        (epoch(least(e."end", r.event_end)) - epoch(greatest(e.start, r.event_start)))
            / (epoch(greatest(e."end", r.event_end)) - epoch(least(e.start, r.event_start))) AS overlap
    FROM reviews r JOIN (FROM stored_outlines WHERE is_near_review) e
        ON e.start <= r.event_end AND e."end" >= r.event_start
), followed AS (
    FROM pairs
    WHERE same_id OR (in_tune AND (shift_s <= 120 OR overlap >= 0.5))
    QUALIFY row_number() OVER (PARTITION BY number ORDER BY same_id DESC, overlap DESC, event_id) = 1
)
SELECT event_id, status, site, beyond_terminal, note, reviewer, reviewed_at
FROM followed
QUALIFY row_number() OVER (PARTITION BY event_id ORDER BY number DESC) = 1 AND status <> 'cleared';

-- The function `likest` pairs an event with the likest of these, whose source an engineer has settled.
CREATE VIEW stored_settled AS
SELECT event_id, m.site, m.beyond_terminal, signature
FROM marks m JOIN (FROM stored_outlines WHERE is_near_review) USING (event_id)
WHERE m.site IS NOT NULL
ORDER BY event_id DESC;

CREATE VIEW resemblances AS
SELECT
    event_id, other.event_id AS resembles_event, other.site AS resembles_site,
    other.beyond_terminal AS resembles_beyond, other.likeness
FROM (SELECT event_id, likest(event_id, signature) AS other FROM stored_events)
WHERE other IS NOT NULL;

-- Newer columns come last, so that no column moves.
CREATE VIEW answers AS
SELECT
    e.* EXCLUDE (
        course, severity, standing, resonant_mode_hz, resonant_mode_damping, alias_of_hz, further_sources, wiring,
        severe_from, exhibits, signature, other
    ),
    m.status AS review, m.note AS review_note, m.reviewer, m.reviewed_at,
    if(m.status IS NULL, e.site, m.site) AS source_site,
    if(m.status IS NULL, e.beyond_terminal, m.beyond_terminal) AS source_beyond,
    course, severity, standing, resonant_mode_hz, resonant_mode_damping, alias_of_hz, further_sources, wiring,
    other.event_id AS resembles_event, other.site AS resembles_site, other.beyond_terminal AS resembles_beyond,
    severe_from
FROM (SELECT *, likest(event_id, signature) AS other FROM stored_events) e LEFT JOIN marks m USING (event_id);

CREATE MACRO repeat_sources_between(first_time, last_time) AS TABLE
WITH steps AS (
    SELECT
        event_id, start, duration_s, frequency_hz, review, source_site, source_beyond,
        frequency_hz > 1.05 * lag(frequency_hz) OVER (PARTITION BY source_site, source_beyond ORDER BY frequency_hz)
            AS new_band
    FROM answers
    WHERE review IS DISTINCT FROM 'false' AND source_site IS NOT NULL
        AND "end" > first_time::TIMESTAMPTZ AND start < last_time::TIMESTAMPTZ
), bands AS (
    SELECT *, count(*) FILTER (new_band) OVER (PARTITION BY source_site, source_beyond ORDER BY frequency_hz) AS band
    FROM steps
)
SELECT
    source_site AS site, source_beyond AS beyond_terminal,
    median(frequency_hz) AS frequency_hz, min(frequency_hz) AS lowest_hz, max(frequency_hz) AS highest_hz,
    count(*) AS events, count(review) AS reviewed, sum(duration_s) AS total_duration_s,
    min(start) AS first_start, max(start) AS last_start, list(event_id ORDER BY start) AS event_ids
FROM bands
GROUP BY source_site, source_beyond, band
ORDER BY events DESC, total_duration_s DESC, site, lowest_hz;

CREATE VIEW repeat_sources AS FROM repeat_sources_between('-infinity', 'infinity');

CREATE VIEW monthly_sources AS
SELECT
    date_trunc('month', start)::DATE AS month, source_site AS site, source_beyond AS beyond_terminal,
    count(*) AS events, sum(duration_s) AS total_duration_s
FROM answers
WHERE review IS DISTINCT FROM 'false' AND source_site IS NOT NULL
GROUP BY ALL
ORDER BY month, events DESC, site;

-- A day that was audited with no watch for alarms has no count of them, unless there were some.
CREATE VIEW daily_coverage AS
WITH days AS (
    SELECT *, unnest(range(date_trunc('day', start), "end", INTERVAL 1 DAY)) AS day FROM ranges
), hours AS (
    SELECT day::DATE AS day, status, alarms_watched,
        (epoch(least("end", day + INTERVAL 1 DAY)) - epoch(greatest(start, day))) / 3600 AS hours
    FROM days
)
SELECT
    day,
    sum(if(status = 'audited', hours, 0)) AS audited_hours,
    sum(if(status = 'no_data', hours, 0)) AS no_data_hours,
    sum(if(status = 'failed', hours, 0)) AS failed_hours,
    coalesce(any_value(events), 0) AS events,
    sum(if(status = 'audited' AND alarms_watched IS NOT true, hours, 0)) AS unwatched_hours,
    coalesce(any_value(alarms), if(unwatched_hours = 0 AND audited_hours > 0, 0, NULL)) AS alarms
FROM hours LEFT JOIN (
    SELECT start::DATE AS day, count(*) AS events FROM answers WHERE review IS DISTINCT FROM 'false' GROUP BY ALL
) USING (day) LEFT JOIN (SELECT start::DATE AS day, count(*) AS alarms FROM alarms GROUP BY ALL) USING (day)
GROUP BY day
ORDER BY day;

CREATE VIEW unsound_circuits AS
WITH steps AS (
    SELECT *, start > lag("end") OVER (PARTITION BY terminal, fault ORDER BY start) AS anew FROM unsound_hours
), spells AS (
    SELECT *, count(*) FILTER (anew) OVER (PARTITION BY terminal, fault ORDER BY start) AS spell FROM steps
)
SELECT terminal, arg_max(site, start) AS site, fault, min(start) AS start, max("end") AS "end"
FROM spells
GROUP BY terminal, fault, spell
ORDER BY start, terminal;

CREATE MACRO loud_channels_between(first_time, last_time) AS TABLE
SELECT
    site, terminal, variable, band, frequency_hz, peak, usual, unit, times_limit,
    count(*) OVER channel AS hours, min(start) OVER channel AS first_start, max("end") OVER channel AS last_end
FROM loud_hours
WHERE "end" > first_time::TIMESTAMPTZ AND start < last_time::TIMESTAMPTZ
WINDOW channel AS (PARTITION BY terminal, variable)
QUALIFY row_number() OVER (PARTITION BY terminal, variable ORDER BY times_limit DESC, start) = 1
ORDER BY times_limit DESC, terminal, variable;

CREATE VIEW loud_channels AS FROM loud_channels_between('-infinity', 'infinity');

CREATE VIEW terminal_availability AS
SELECT
    terminal, sum(usable_frames) / sum(frames) AS share, count(*) AS days,
    count(*) FILTER (usable_frames = 0) AS days_without_data
FROM availability
GROUP BY terminal
ORDER BY share, terminal;
