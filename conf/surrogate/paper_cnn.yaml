name: paper_cnn
channels: [32, 32, 32, 32, 32, 32]  # the paper's text gives the first two only
activation: softplus  # or relu, tanh, silu, gelu
beta: 50
loss: mse
detrend: false
