"""What is derived from a fit: tables, tests, bootstrap stability, averages and the drawing."""
