backend: local
workers: null  # null: all cores, shared out among the jobs of a sweep
