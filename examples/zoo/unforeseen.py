from zoo.case import Case

UNFORESEEN: dict[str, Case] = {}
