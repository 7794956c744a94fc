def hemker(*a): return None
corner=cavity=hemker
