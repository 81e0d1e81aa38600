"""From words to a published data base: OUTDATA, REPLICATE, verify and commit."""
