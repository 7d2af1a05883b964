"""Open loops, one case at a time: their responses and their crossovers. Nothing here is a bound."""
