accelerator: auto
devices: null  # shares of the ensemble; null: one for each working GPU, or else each worker
checkpoint_steps: 4000
