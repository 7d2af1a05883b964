"""Results for people: tables in a terminal, and a page."""
