"""Tomorrow's curves of an exchange, predicted from earlier days, and scenarios of their errors."""
