"""Block diagrams, laid out and written as SVG."""
