"""Errors, words, files, threads and progress: what every layer may use."""
