"""The experiments of the papers, through the library. docs/papers.md discusses them."""
