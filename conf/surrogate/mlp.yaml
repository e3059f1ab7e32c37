name: mlp
channels: [128, 128]
activation: softplus  # or relu, tanh, silu, gelu
beta: 50
loss: mse
detrend: false
