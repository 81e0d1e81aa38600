"""What every pipeline runs on: workers, steps, the finder, the cache and publishing."""
