AutoSubspaceClustering = None
