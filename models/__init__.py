"""Pydantic schemas for every request and result."""
