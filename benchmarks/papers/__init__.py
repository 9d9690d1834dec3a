"""The source papers' experiments, with a module and a command for each paper."""
