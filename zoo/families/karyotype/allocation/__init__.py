"""Allocating new chromosomes, alone and in whole cells, and the error rates of doing so."""
