"""Exporting sessions as a BIDS dataset."""

from sidelong.session.bids.exporter import export_bids

__all__ = ["export_bids"]
