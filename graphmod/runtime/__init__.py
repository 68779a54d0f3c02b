"""The machine: memory, threads, files, progress bars and optional packages."""
