"""The figures of the report. A figure's function gives its file name and its caption."""
