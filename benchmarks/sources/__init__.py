"""Build the benchmarks' data sets from public files, each pinned to a commit and a checksum."""
