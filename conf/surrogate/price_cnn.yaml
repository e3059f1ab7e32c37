name: price_cnn
channels: [24, 24, 24]
kernel: 3  # 1 is used where the steps are independent
beta: 50
loss: huber
