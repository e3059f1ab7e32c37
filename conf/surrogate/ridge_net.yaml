name: ridge_net
units: 12  # sigmoids for each step and battery; 0 leaves a local linear model
window: 3  # steps on either side that a sigmoid sees
loss: huber
