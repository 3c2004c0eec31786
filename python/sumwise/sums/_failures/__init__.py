"""Rare failures of systems whose components are faulty independently."""
