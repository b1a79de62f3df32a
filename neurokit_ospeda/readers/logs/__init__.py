"""Tables that people and their software keep beside a recording, such as its log of stimuli."""
