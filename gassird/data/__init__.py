"""Epidemic data: the Outbreak class, its checks, and the readers of files."""
