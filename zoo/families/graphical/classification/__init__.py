"""Classification by a fitted graph (Saldanha 1998, chapter 3)."""
