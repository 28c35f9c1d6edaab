"""Splits a line's bytes into replies, alarms and junk. It does no I/O and reads no clock."""
