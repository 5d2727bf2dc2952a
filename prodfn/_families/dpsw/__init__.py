"""Dhyne, Petrin, Smeets and Warzynski: a product's output given the firm's inputs and other outputs."""
