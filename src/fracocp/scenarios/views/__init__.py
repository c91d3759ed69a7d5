"""What each kind of result shows: its sentences, tables and figures."""
