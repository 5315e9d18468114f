"""Helpers that know nothing of packets: files, limits, progress, threads and compilation."""
