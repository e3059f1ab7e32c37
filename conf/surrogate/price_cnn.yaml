name: price_cnn
channels: [24, 24, 24]
kernel: 3  # 1 is used where the steps are independent
activation: softplus  # or relu, tanh, silu, gelu
beta: 50
loss: huber
