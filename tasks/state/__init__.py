"""What outlasts a run: the cache, leases, what each day was made from, and the days that are owed."""
