"""Contacts, the router that books transfers into them, and what goes wrong on the way."""
