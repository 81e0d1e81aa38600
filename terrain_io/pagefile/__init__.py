"""The data base itself: words, pages, IMW and ZONE files, and terrain.json."""
