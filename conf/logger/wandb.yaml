name: wandb
project: pricemaker
entity: null
group: null  # null: the sweep's name in a multirun
tags: []
mode: auto  # online if logged in, offline otherwise
