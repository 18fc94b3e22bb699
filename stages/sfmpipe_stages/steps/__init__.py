"""The frontend's work on photos and pairs, in parallel and through the cache. Every pass uses these."""
