name: schedule
