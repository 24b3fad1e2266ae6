"""Recordings in and out of files."""
