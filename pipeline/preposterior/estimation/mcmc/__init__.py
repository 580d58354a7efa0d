"""Samples a posterior by Markov chains, and summarises the draws."""
