"""Markov transitions for the `gibbs` sampler, one method to a file. `plan` chooses among them."""
