name: wandb
project: pricemaker
entity: null
group: null  # null: the sweep's name in a multirun
tags: []
mode: auto  # as W&B's own settings say; offline without a login
artifacts: false  # true: upload the datasets and ensembles too
