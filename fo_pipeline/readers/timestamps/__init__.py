"""From stamps as they were written to frames in UTC."""
