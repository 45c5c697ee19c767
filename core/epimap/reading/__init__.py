"""From the text that a user sent to checked values, or to faults that name the cause."""
