"""Tests of terms and of models."""
