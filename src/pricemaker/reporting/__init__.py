"""What a run leaves behind: its folder, console output, report and tracked metrics."""
