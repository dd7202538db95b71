"""Joins files to algorithms. Both front ends call this layer and no deeper."""
