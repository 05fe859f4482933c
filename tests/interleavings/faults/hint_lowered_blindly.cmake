# A search that lowers a hint does not measure again.
replace("again = measure(self, kind, node);" "again = longest;")
