"""Dhyne, Petrin, Smeets and Warzynski: an output given the firm's inputs and other outputs."""
