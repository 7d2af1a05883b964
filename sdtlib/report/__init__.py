"""Results for people: tables, drawings, plots and the report."""
