"""Carries out a plan for the emulated origin's objects, in model time."""
