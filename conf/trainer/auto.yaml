accelerator: auto
devices: null  # shares of the ensemble; null: one for each working GPU, or else each worker
checkpoint_steps: 4000
handwritten_gradients: true  # a faster route for the built-in networks on a CPU
precision: 32-true  # or 64-true, bf16-mixed, 16-mixed
gradient_clip_val: null
gradient_clip_algorithm: norm  # or value
