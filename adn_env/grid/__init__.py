"""The electrical network: topology, AC power flow and the dispatch LP."""
