"""Turns what JAX has traced into tapes: lists of arithmetic that a kernel runs, with nothing to compile.

A row tape (`losses.py`) holds a family's loss and its derivatives, for one row. An array tape (`fusion.py`)
holds a stretch of a program's arithmetic on small arrays. cpp/kernels/tape.h describes both.
"""
