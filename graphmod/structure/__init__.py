"""The graph, its joint density and its draws: the data that all higher layers read."""
