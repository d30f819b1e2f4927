"""Measurement models other than GPS, with their partials and simulators."""
