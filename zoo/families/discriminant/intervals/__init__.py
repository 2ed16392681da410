"""Interval estimates of the log odds between two normal classes (Hirst 1988, chapter 2)."""
