backend: ray
workers: null  # null: the cluster's CPUs
address: auto
