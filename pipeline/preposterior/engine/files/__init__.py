"""Reads and writes the files of a folder, on a disk or at a URL."""
