"""A run across hosts: its bundles, one member on a host, and its logs brought together."""
