# Tomorrow's curves are those of recent days, and no network is trained.
name: recent_days
