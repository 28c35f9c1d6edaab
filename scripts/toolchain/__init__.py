"""Finds the tools that the demo and the tests need, and installs those that are missing.

Only the standard library is used here: this code runs before anything is installed.
"""
