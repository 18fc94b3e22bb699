"""Bundler and BAL files, under the names that they were released with."""

from sfmpipe_files.layouts.bundler import Bundle, find_bundle, read_bundle

__all__ = ["Bundle", "find_bundle", "read_bundle"]
