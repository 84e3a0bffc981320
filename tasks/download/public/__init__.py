"""The public data centres: the catalogue of their addresses, and the search for a day among them."""
