"""Seeded random models and claims, judged by an oracle that shares nothing with derive. See __main__.py."""
