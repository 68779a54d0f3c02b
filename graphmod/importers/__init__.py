"""Models from other languages: what every translator needs, and a folder for each language."""
