"""The store: an SQLite file of one network's results, with one writer and any number of readers."""

from sdr_comac.service.store.format import StoreBusyError, StoreError
from sdr_comac.service.store.reader import PAGE_ROWS, StoreReader
from sdr_comac.service.store.writer import Store

__all__ = ["PAGE_ROWS", "Store", "StoreBusyError", "StoreError", "StoreReader"]
