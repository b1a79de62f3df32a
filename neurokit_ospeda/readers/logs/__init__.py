"""Read the tables that accompany a recording, such as its log of stimuli or a sheet of blocks.

These tables are often typed by hand or saved by a spreadsheet, so their times can be ambiguous: ``10:01`` may mean
601 s, 10 h 1 min, or one minute past ten. They are therefore read in stages:

- `sheet` finds the header and returns the cells as text.
- `cells` parses a column of times in every plausible way. Each way is called a *reading*.
- `placing` chooses the reading that fits the recording, and converts it to seconds from the recording's start.
- `log` calls the other three, and decides which columns hold the times and which rows are trials or blocks.
"""
