"""How rows reach the Delta tables and stay sound: commits, the journal, packed columns, and mending."""
