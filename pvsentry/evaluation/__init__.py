"""Scores detection against labelled recordings. docs/evaluate.md gives the rules."""
