"""."""

NODE_RULES: list = []
MIXING_RULES: list = []
