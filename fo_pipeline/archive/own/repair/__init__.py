"""Find what is damaged in an archive, and mend it."""
