"""Quantities, requests, the network, the delay bound and the ledger."""
