"""Investment: the power, duration and bus of the battery with the highest net present value."""
