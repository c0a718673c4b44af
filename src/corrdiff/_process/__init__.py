"""Diffusion, Shifted and Trials, and their methods."""
