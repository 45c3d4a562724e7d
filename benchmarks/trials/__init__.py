"""Trials: random realistic melts, each result held against another route to it."""
