"""A portfolio under a process: its scenarios, and its limit when infinitely fine."""
