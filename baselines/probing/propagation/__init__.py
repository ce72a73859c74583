"""Probes that are chosen for the decision, from a posterior by expectation propagation."""
