"""Recordings that are tables of text: their cells, columns and times. Private."""
